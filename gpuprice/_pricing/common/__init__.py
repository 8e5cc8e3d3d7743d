"""What the engines share: the timeline of a contract, closed forms, Greeks and the form of a result."""
