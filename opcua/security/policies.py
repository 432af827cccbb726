"""The security policies that we speak, best first. Each is used only with SignAndEncrypt."""

from asyncua import ua
from asyncua.crypto import security_policies as known

Type = ua.SecurityPolicyType

POLICIES = {
    Type.Aes256Sha256RsaPss_SignAndEncrypt: known.SecurityPolicyAes256Sha256RsaPss,
    Type.Basic256Sha256_SignAndEncrypt: known.SecurityPolicyBasic256Sha256,
}
