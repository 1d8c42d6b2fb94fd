# Cyclical coordinate descent (Griveau-Billion, Richard and Roncalli 2013) in R, with no package.
# It enters ercbench as `--solver plain-r`. Copy it, and replace `descend` to time your own.

descend <- function(cov, budgets, tol, most = 10000) {
  variances <- diag(cov)
  x <- 1 / sqrt(variances)
  for (sweep in 0:most) {
    marginal <- drop(cov %*% x)
    variance <- sum(x * marginal)
    if (!(variance > 0)) break
    if (max(abs(x * marginal / (variance * budgets) - 1)) <= tol) {
      return(list(weights = x / sum(x), iterations = sweep))
    }
    x <- x / sqrt(variance)
    for (i in seq_along(x)) {
      others <- sum(cov[, i] * x) - variances[i] * x[i]
      root <- sqrt(others^2 + 4 * variances[i] * budgets[i])
      # Two forms of one root, of which this takes the one that does not cancel.
      x[i] <- if (others > 0) 2 * budgets[i] / (others + root) else (root - others) / (2 * variances[i])
    }
  }
  stop("not converged")
}

# A request is one flat JSON object, so a pattern for each field is enough.
field <- function(line, name, pattern = "([^,}]+)") {
  regmatches(line, regexec(paste0('"', name, '": *', pattern), line))[[1]][2]
}

answer <- function(line) {
  n <- as.integer(field(line, "n"))
  file <- str2lang(field(line, "cov", '("[^"]*")')) # a string, with its escapes undone
  cov <- matrix(readBin(file, "double", n * n, size = 8, endian = "little"), n)
  budgets <- as.numeric(strsplit(field(line, "budgets", "\\[([^]]*)"), ",")[[1]])
  tol <- as.numeric(field(line, "tol"))
  repeats <- as.integer(field(line, "repeats"))
  began <- Sys.time()
  for (k in seq_len(repeats)) found <- descend(cov, budgets, tol)
  seconds <- max(0, as.numeric(Sys.time()) - as.numeric(began))
  weights <- paste(sprintf("%.17g", found$weights), collapse = ",")
  sprintf('{"weights": [%s], "seconds": %.9f, "iterations": %d}', weights, seconds, found$iterations)
}

failure <- function(cause) sprintf('{"error": %s}', encodeString(conditionMessage(cause), quote = '"'))

input <- file("stdin", "r")
while (length(line <- readLines(input, 1)) > 0) {
  writeLines(tryCatch(answer(line), error = failure))
  flush(stdout())
}
