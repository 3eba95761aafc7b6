// Stands in for the library `debug`, whose traces are off, and which the MQTT client calls dozens of times a packet.
module.exports = () => () => {};
