"""Files, calendars and realized measures. Submodules load on first use."""
