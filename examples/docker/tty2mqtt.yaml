mqtt:
  url: mqtt://mosquitto

time_zone: Europe/Berlin # put yours here: a container's own is UTC

devices:
  cellar:
    type: s0
    port: /dev/ttyUSB0
    counters:
      0: { name: Heat pump, pulses_per_unit: 1000, unit: kWh }
