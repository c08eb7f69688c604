# Times the reference fits in the R package secr, on two cores: Rscript secr_fits.R REFERENCE_FOLDER
# Prints a line for each: its name, seconds, and first coefficient.
suppressMessages(library(secr))
invisible(setNumThreads(2))
root <- commandArgs(trailingOnly = TRUE)[1]
table_of <- function(study, name) read.csv(file.path(root, study, name), stringsAsFactors = TRUE)

histories <- function(study, detector = "multi", only = NULL, change = identity, ...) {
  places <- table_of(study, "traps.csv")
  places <- places[!duplicated(places$trap), ]
  rows <- change(table_of(study, "captures.csv"))
  if (is.null(rows$session)) rows$session <- 1
  if (!is.null(only)) rows <- rows[rows$session == only, ]
  rows$occasion <- ifelse(rows$fate == "released", rows$occasion, -rows$occasion)
  stations <- read.traps(data = data.frame(x = places$x, y = places$y, row.names = places$trap), detector = detector)
  make.capthist(rows[c("session", "animal", "occasion", "trap", "sex")], stations, covnames = "sex", ...)
}

timed <- function(name, ...) {
  arguments <- list(...)
  seconds <- system.time(fitted <- do.call(secr.fit, c(arguments, trace = FALSE, verify = FALSE, biasLimit = NA)))
  cat(name, seconds[["elapsed"]], coef(fitted)$beta[1], "\n", sep = "\t")
}

mice <- histories("deermouse")
cells <- read.mask(data = table_of("deermouse", "mask.csv"), spacing = 5)
invisible(secr.fit(mice, buffer = 80, trace = FALSE, biasLimit = NA))  # Warms up.
timed("halfnormal", mice, mask = cells)
timed("hazard-halfnormal", mice, mask = cells, detectfn = "HHN")
wide <- make.mask(traps(mice), buffer = 200, spacing = 5, type = "trapbuffer")
timed("exponential, 200 m buffer of 5 m cells", mice, mask = wide, detectfn = "EX")
for (name in paste("g0 ~", c("b", "bk", "t", "h2"))) timed(name, mice, mask = cells, model = as.formula(name))
timed("proximity detectors", histories("deermouse", "proximity"), mask = cells)
timed("sigma ~ sex, conditional likelihood", mice, mask = cells, model = sigma ~ sex, CL = TRUE)
for (name in paste("g0 ~", c("T", "B", "Bk", "b * T"))) timed(name, mice, mask = cells, model = as.formula(name))
rain <- data.frame(rain = c(0, 0, 1, 1, 0, 1))
timed("g0 ~ rain, with rain = 0,0,1,1,0,1 by occasion", mice, mask = cells, model = g0 ~ rain, timecov = rain)
timed("hazard-rate", mice, mask = cells, detectfn = "HR")
timed("D ~ sex; sigma ~ sex, as groups", mice, mask = cells, model = list(D ~ g, sigma ~ g), groups = "sex")
some_blank <- histories("deermouse", change = function(rows) within(rows, sex[animal %% 5 == 0] <- NA))
timed("sigma ~ sex as a mixture, with sex blank where the tag divides by 5", some_blank,
      mask = cells, model = sigma ~ h2, hcov = "sex")
covariates(cells) <- data.frame(east = (cells$x - 60) / 100, north = (cells$y - 76) / 100)
timed("D ~ east * north, with east = (x - 60) / 100 and north = (y - 76) / 100", mice,
      mask = cells, model = D ~ east * north)

birds <- histories("ovenbird", noccasions = c(9, 10, 10, 10, 10))
cells <- read.mask(data = table_of("ovenbird", "mask.csv"), spacing = 20)
years <- table_of("ovenbird", "sessions.csv")[c("year", "period")]
for (name in c("D ~ 1", "D ~ Session", "D ~ year + I(year^2)", "D ~ period; g0 ~ period")) {
  timed(name, birds, mask = cells, model = lapply(strsplit(name, "; ")[[1]], as.formula), sessioncov = years)
}
timed("shared detection, conditional likelihood", birds, mask = cells, CL = TRUE)

possums <- histories("possum", only = 49)
cells <- read.mask(data = table_of("possum", "mask.csv"), spacing = 7.5)
timed("session 49, D ~ 1, mask.csv", possums, mask = cells)
timed("session 49, D ~ habitat, mask.csv", possums, mask = cells, model = D ~ habitat)
forest <- sf::st_read(file.path(root, "possum", "forest.shp"), quiet = TRUE, stringsAsFactors = TRUE)
fine <- make.mask(traps(possums), buffer = 120, spacing = 2.5, type = "trapbuffer", poly = forest, check.poly = FALSE)
fine <- addCovariates(fine, forest)
timed("session 49, D ~ habitat, 120 m buffer of 2.5 m cells", possums, mask = fine, model = D ~ forest)
timed("all sessions, D ~ habitat + session, mask.csv", histories("possum"), mask = cells, model = D ~ habitat + session)
