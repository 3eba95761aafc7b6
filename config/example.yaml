# yaml-language-server: $schema=schema.json
#
# Only a device's type and port are required. docs/configuration.md lists every key.

mqtt:
  url: mqtt://homeassistant.local # without it, the embedded broker is started
  base_topic: tty2mqtt # one for each gateway
  username: tty2mqtt # the password goes into a file named mqtt_password, beside this one
  plain_values: false # true adds a topic with a bare number for each value

# http: { port: 8080 } # a read-only page and metrics. docs/http.md opens them to the network

time_zone: Europe/Berlin # where days begin; without it, the system's zone
commit_interval_s: 10 # totals are written at most this often
history_max_mb: 16 # room for readings while the broker is away

devices:
  cellar: # this key names the topics and the stored totals
    type: s0
    port: /dev/serial/by-id/usb-example # "tty2mqtt scan" lists these names
    counters: # inputs that are not listed count plain pulses
      0: { name: Heat pump, pulses_per_unit: 1000, unit: kWh, year_starts_on: "07-01" } # the bill's year
      1: { name: Wallbox, pulses_per_unit: 500, unit: kWh, publish_interval_s: 30 }
    settings:
      channels:
        0: { min_pulse_ms: 20, max_pulse_ms: 250 }

  cabinet:
    type: andino-x2 # or andino-x1
    port: /dev/ttySC1
    counters:
      1:
        name: Water
        pulses_per_unit: 1
        unit: L
        leak_after_h: 24 # a leak, if it runs for a day with no pause
        burst_after: 300 # a leak, if 300 L flow with no pause of two minutes
        on_leak: cabinet/relay/3/set OFF # works with no broker
      2: { name: Gas, pulses_per_unit: 100, unit: m³, kind: gas } # a reed contact needs an Andino
    inputs:
      3: { name: Wall button, on_press: cabinet/cover/lounge/set STEP } # a door takes class: door, invert: true
    covers:
      lounge: { name: Lounge, open_relay: 1, close_relay: 2, open_s: 22, close_s: 20 }
    relays:
      3: { name: Main valve, restore: true } # goes on again after the board has restarted
      power: { name: Sprinkler, max_on_s: 1800, pulse_s: 600 } # each ON ends after half an hour; a button runs it for 10 min
    settings:
      send_interval_ms: 1000
      debounce_polls: 1 # needed for meters with 30 ms pulses

  garage:
    type: s0pcm
    port: /dev/ttyACM1
    counters:
      1: { name: Solar, pulses_per_unit: 1000, unit: kWh } # numbered from 1, as on the board

  tx:
    type: lines # an emonTx, or any sketch that prints a line such as Vrms:231.5,P1:79,pulse:520
    port: /dev/ttyUSB1
    counters:
      pulse: { pulses_per_unit: 1000, unit: kWh }
    sensors:
      Vrms: { unit: V }
      P1: { name: House, unit: W }

  bench:
    type: ina228
    port: /dev/ttyACM0 # any device can also be tcp://host:port
    shunt_ohms: 0.015
    register_access: "off" # read docs/ina228.md first: the wrong value hangs the monitor
    settings: { sample_period_us: 1000, window_ms: 1000 }
