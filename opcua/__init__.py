"""OPC UA: tags, the server that publishes them and the client that reads them.

Nothing outside this package touches asyncua, and nothing in it knows a reactor or a law.
"""
