"""`jaxnmt serve`."""
