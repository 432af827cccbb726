"""The security policies and modes that our servers offer, best first."""

from asyncua import ua

POLICIES = [
    ua.SecurityPolicyType[f"{policy}_{mode}"]
    for mode in ("SignAndEncrypt", "Sign")
    for policy in ("Aes256Sha256RsaPss", "Basic256Sha256", "Aes128Sha256RsaOaep")
]
