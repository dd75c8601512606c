"""`jaxnmt bulk`."""
