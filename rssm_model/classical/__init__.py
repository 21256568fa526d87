"""The classical methods: the chain ladder, and the Cape Cod family."""
