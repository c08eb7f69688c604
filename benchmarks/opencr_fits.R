# Fits one study in the R package openCR, on two cores: Rscript opencr_fits.R FOLDER CELL_M INTERVALS FIT...
# The folder has traps.csv, captures.csv and mask.csv. A fit is written as in spatialcr: "phi ~ session; f ~ 1".
# Prints a line for each coefficient: the fit, its seconds and log-likelihood, and the name, estimate and SE.
suppressMessages(library(openCR))
given <- commandArgs(trailingOnly = TRUE)
table_of <- function(name) read.csv(file.path(given[1], name))

places <- table_of("traps.csv")
places <- places[!duplicated(places$trap), ]
rows <- table_of("captures.csv")
nights <- tapply(rows$occasion, rows$session, max)
if (!is.null(places$last_occasion)) nights <- with(table_of("traps.csv"), tapply(last_occasion, session, max))
rows$occasion <- ifelse(rows$fate == "released", rows$occasion, -rows$occasion)
stations <- read.traps(data = data.frame(x = places$x, y = places$y, row.names = places$trap), detector = "multi")
animals <- make.capthist(rows[c("session", "animal", "occasion", "trap")], stations, noccasions = nights)
intervals(animals) <- as.numeric(strsplit(given[3], ",")[[1]])
cells <- read.mask(data = table_of("mask.csv"), spacing = as.numeric(given[2]))

for (fit in given[-(1:3)]) {
  # What spatialcr calls b lasts for one session.
  formulas <- lapply(strsplit(sub("~ b$", "~ bsession", fit), "; ")[[1]], as.formula)
  type <- if (grepl("lambda ~", fit)) "JSSAsecrlCL" else "JSSAsecrfCL"
  # By default, animals with the same history are merged, and were then seen to count only once.
  seconds <- system.time(fitted <- openCR.fit(animals, type = type, model = formulas, mask = cells, ncores = 2,
                                              details = list(squeeze = FALSE)))
  found <- coef(fitted)
  cat(paste(fit, seconds[["elapsed"]], logLik(fitted), rownames(found), found$beta, found$SE.beta, sep = "\t"), sep = "\n")
}
