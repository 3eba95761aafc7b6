# Lines as sketches print them, each with the fields that `fieldsIn` must find. A test runs them all.
# A field is a number, a number with its unit, or null for one that holds no number.

plain fields:
  "MSG:7,Vrms:231.5,P1:-79,pulse:520": { MSG: 7, Vrms: 231.5, P1: -79, pulse: 520 }
  "MSG=7 Vrms=231.5 P1=-79 pulse=520": { MSG: 7, Vrms: 231.5, P1: -79, pulse: 520 }
  " MSG:7, Vrms:231.50\tP1=-79; pulse:520.00, ": { MSG: 7, Vrms: 231.5, P1: -79, pulse: 520 }
  "Temp: 21.5, Hum: 40": { Temp: 21.5, Hum: 40 }
  "a=.5 b=+2 c=1e-3 pm2.5=4": { a: 0.5, b: 2, c: 0.001, pm2.5: 4 }
  "count = 17 | rssi = -70": { count: 17, rssi: -70 }
  "a=1&b=2": { a: 1, b: 2 }
  "<a:1,b:2>": { a: 1, b: 2 }

units:
  "Voltage: 231.40V": { Voltage: 231.4 V }
  "Energy: 12.345kWh": { Energy: 12.345 kWh }
  "PF: 0.94": { PF: 0.94 }
  "Temperature = 21.50 *C": { Temperature: 21.5 °C }
  "Humidity: 45.00%  Temperature: 22.00°C 71.60°F  Heat index: 21.5°C":
    { Humidity: 45 %, Temperature: 22 °C, Heat_index: 21.5 °C }
  "U: 231 V I: 0.4 A Speed: 1200 rpm gas: 3.21m3": { U: 231 V, I: 0.4 A, Speed: 1200 rpm, gas: 3.21 m³ }
  "Energy:\t12.345\tKWh": { Energy: 12.345 kWh }
  "Light: 310 Lux Total Volume: 12 Liters": { Light: 310 lx, Total_Volume: 12 L }

labels:
  "Bus Voltage:   5.02 V": { Bus_Voltage: 5.02 V }
  "Flow rate: 2.5L/min\tLiquid Quantity: 123mL\t0L": { Flow_rate: 2.5 L/min, Liquid_Quantity: 123 mL }
  "Avg.Power(W):310,pulse:44": { Avg.Power_W: 310 W, pulse: 44 }
  "Avg.Power(W):   310\tpulse\t:\t  44": { Avg.Power_W: 310 W, pulse: 44 }
  "Volume (L) : 18.37": { Volume_L: 18.37 L }
  "Wind speed (kph): 4.8\t\tTotal rainfall (mm): 1.4": { Wind_speed_kph: 4.8 kph, Total_rainfall_mm: 1.4 mm }
  "cpm = 24 - uSv/h = 0.1949": { cpm: 24, uSv_h: 0.1949 }
  "Power [kW]: 1.2": { Power_kW: 1.2 kW }
  "Flow: 2 Total Volume: 12": { Flow: 2, Total_Volume: 12 }
  "ch 1: 5 ch 2: 7": { ch_1: 5, ch_2: 7 }
  "Zählerstand: 7, Außen: 3": { Zahlerstand: 7, Aussen: 3 }
  "温度A: 21, 湿度A: 40": { 温度A: 21, 湿度A: 40 }

what comes before the fields:
  "Meter 1: pulses=50 W=310": { Meter_1.pulses: 50, Meter_1.W: 310 }
  "L1: U=231 I=2, L2: U=229 I=1": { L1.U: 231, L1.I: 2, L2.U: 229, L2.I: 1 }
  "[Valve 1] Flow rate: 3.40 L/min  Quantity: 9120 mL": { Valve_1.Flow_rate: 3.4 L/min, Valve_1.Quantity: 9120 mL }
  "[INFO] pulse=5": { pulse: 5 }
  "Data: a=1 b=2": { a: 1, b: 2 }
  "$,winddir=135,rainin=0.02,#": { winddir: 135, rainin: 0.02 }
  "12:30:05.120 -> pulse:5": { pulse: 5 }
  "[8812] pulse=5": { pulse: 5 }
  "\e[0;32mI (8812) meter: pulse=5\e[0m": { meter.pulse: 5 }
  '00:01:07 RSL: SENSOR = {"COUNTER":{"C1":5}}': { COUNTER.C1: 5 }

JSON:
  '{"MSG":7,"Vrms":231.5,"P1":-79,"pulse":520}': { MSG: 7, Vrms: 231.5, P1: -79, pulse: 520 }
  '{"pulseCount": "3"}': { pulseCount: 3 }
  '{"m":1,"c":2,"r":900000,"cA":52}': { m: 1, c: 2, r: 900000, cA: 52 }
  '{"light":310,"Water":{"Pulses":5120,"Flow":2.5},"state":"ok","door":true}':
    { light: 310, Water.Pulses: 5120, Water.Flow: 2.5, state: null, door: null }
  '{"a":nan,"b":"2.5 V","t":[20,21],"f":"", "g": ovf }': { a: null, b: 2.5 V, t.0: 20, t.1: 21, f: null, g: null }
  '{"Flow rate":2,"a.b":1,"a":{"b":2}}': { Flow_rate: 2, a.b: null }
  "{'a':1, 'b':2,}": { a: 1, b: 2 }

a field that cannot be read:
  "a=nan b=0xee c=1.2k d=12:30 e=Infinity f=1e999 g=79E1 pulse=44":
    { a: null, b: null, c: null, d: null, e: null, f: null, g: null, pulse: 44 }
  "T=21,5 H=40": { T: null, H: 40 }
  "big: 12 345, pulse: 44": { big: null, pulse: 44 }
  "state=very good pulse=44": { state: null, pulse: 44 }
  "ip=192.168.1.7 mac=AA:BB:12 day=2027-01-02 name= pulse=44": { ip: null, mac: null, day: null, name: null, pulse: 44 }
  "a:,@#!,2nd:5,pulse:44": { a: null, pulse: 44 }
  "Flow: nan L/min Total Volume: 12": { Flow: null, Total_Volume: 12 }
  "MSG:7,Vrms:23MSG:8,Vrms:231.5,pulse:44": { MSG: 7, Vrms: null, pulse: 44 }

no fields:
  "emonTx V3.4 Continuous Monitoring V2.4.0": {}
  "11 310.2 -42.1 0.0 1400.2": {}
  '{"pulse":52': {}
  '{"Water":{"Pulses":5120}': {}
  "[1,2]": {}
  "12:30": {}

boot texts:
  "ets Jun  8 2016 00:22:57": {}
  "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)": {}
  "configsip: 0, SPIWP:0xee": {}
  "mode:DIO, clock div:1": {}
  "load:0x3fff0030,len:1200": {}
  " ets Jan  8 2013,rst cause:2, boot mode:(3,6)": {}
  "I (30) boot: chip revision: 3": {}
  "I (301) cpu_start: cpu freq: 160000000": {}
