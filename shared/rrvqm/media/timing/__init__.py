"""Frame rates and timestamps. These modules work on numbers alone, and never see a picture."""
