"""Process models: a few lags behind a dead time, fitted in time to a record whose input moves only now and then."""
