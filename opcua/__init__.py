"""OPC UA: the server that publishes a device's tags, and the client that reads them.

Nothing outside this package touches asyncua, and nothing in it knows a reactor or a law.
"""
