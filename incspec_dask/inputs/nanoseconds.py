"""Times and durations are whole nanoseconds, and times count from 1970 in UTC."""

SECOND = 10**9
DAY = 86_400 * SECOND
LATEST = 9_200_000_000 * SECOND  # a little inside what 64 bits hold, either side of 1970
YEARS = "the years 1679 to 2260"
