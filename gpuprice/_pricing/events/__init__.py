"""The engine for contracts with dividends, curves, exercise dates, a local vol or an absorbing level."""
