"""The capthist, traps and mask objects of R's secr, as the tables that the rest of the reading takes."""
