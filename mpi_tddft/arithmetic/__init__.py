"""Matrix products and the store of amplitudes: the only place that knows about bits and integer instructions."""
