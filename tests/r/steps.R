# The simulated portfolio in a folder, with the lags that the R tests use.
read_steps <- function(folder) {
  read <- function(name) read.csv(file.path(folder, name))
  rows <- merge(read("panel.csv"), read("applications.csv"), by = "id")
  rows <- rows[order(rows$id, rows$month), ]
  lagged <- function(values, months) {
    values[ifelse(rows$month > months, seq_along(values) - months, NA)]
  }
  rows$before <- lagged(rows$state, 1)
  rows$utilisation_1 <- lagged(rows$utilisation, 1)
  rows$limit_3 <- lagged(rows$limit, 3)
  rows$balance_3 <- lagged(rows$balance, 3)
  rows$over <- rows$balance >= rows$limit
  rows$since <- lagged(rows$month - ave(rows$month * rows$over, rows$id, FUN = cummax), 1) + 1
  rows$times <- lagged(ave(as.numeric(rows$over), rows$id, FUN = cumsum), 1)
  rows$employment <- factor(rows$employment, c("employed", "self employed", "retired", "student"))
  rows$group <- c(paid = 1, revolving = 1, closed = 1, one_month = 2, two_months = 2, default = 3)[rows$state]
  rows
}
