"""The operator's page: a web server that is an ordinary OPC UA client of plant and controller."""
