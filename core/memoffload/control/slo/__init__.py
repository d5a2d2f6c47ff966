"""How much may be reclaimed now without breaching an SLO or passing a bound."""
