"""The OPC UA client: of our own servers, and of other people's."""
