"""What every other package uses: errors, names, option checks, the machine, and `Result`."""
