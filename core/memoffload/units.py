"""Sizes in bytes and durations in seconds that several packages count in."""

PAGE = 4096
HUGE_PAGE = 2 << 20
# The kernel reclaims in batches of up to 64 pages, whatever was asked, so no step can be smaller than this.
MIN_STEP = 256 << 10

MINUTE = 60.0
HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
