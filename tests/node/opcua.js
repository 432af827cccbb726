// node-opcua. As it loads, it would spend a second or more on a 4096-bit key, whose only use is to
// decide whether to print a warning.
require("node-opcua-secure-channel/dist/source/verify_pcks1.js").testRSAPKCS1V15_EncryptDecrypt = () => {};

module.exports = require("node-opcua");
