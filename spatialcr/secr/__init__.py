"""The spatial capture-recapture likelihood (Borchers and Efford 2008), its models and its fitting."""
