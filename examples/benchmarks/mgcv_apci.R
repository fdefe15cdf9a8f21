# The smooth negative binomial APCI by mgcv, on a CSV file. Prints what harness.measure prints.
suppressMessages(library(mgcv))
data <- read.csv(commandArgs(TRUE)[1])
data$t <- data$year - max(data$year)
formula <- deaths ~ s(age, bs = "ps", k = 40) + s(age, by = t, bs = "ps", k = 40) + factor(year) +
  s(cohort, bs = "ps", k = 40) + offset(log(exposure))
seconds <- numeric(8)
for (i in seq_along(seconds)) {
  seconds[i] <- system.time(fit <- suppressWarnings(bam(formula, family = nb(), data = data, discrete = TRUE)))[3]
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
megabytes <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1000
log_rates <- paste(log(fitted(fit) / data$exposure), collapse = ",")
cat(sprintf("[%f, %f, %f, [%s]]\n", seconds[1], median(seconds[-1]), megabytes, log_rates))
