// What a careful Node-RED user would build: the serial node, a function node for each device, and MQTT.

function decodeMonitor(msg, context, node) {
  const empty = () => ({ n: 0, lost: 0, sum: [0, 0, 0, 0, 0, 0], min: [1e9, 1e9, 1e9], max: [-1e9, -1e9, -1e9] });
  const state = context.get('state') ?? {
    rest: Buffer.alloc(0),
    window: empty(),
    table: Uint16Array.from({ length: 256 }, (_, byte) => {
      let crc = byte << 8;
      for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
      return crc;
    }),
  };
  const bytes = Buffer.concat([state.rest, msg.payload]);
  const { table } = state;
  let at = 0;
  while (at + 9 <= bytes.length) {
    const end = at + 10 + bytes.readUInt16LE(at + 6);
    const starts = bytes[at] === 0xaa && bytes[at + 1] === 0x55 && end - at < 1100;
    if (starts && end > bytes.length) break;
    let crc = 0xffff;
    if (starts) for (let i = at + 2; i < end - 2; i++) crc = ((crc << 8) & 0xffff) ^ table[(crc >> 8) ^ bytes[i]];
    if (!starts || crc !== bytes.readUInt16LE(end - 2)) {
      at++;
      continue;
    }
    const { window } = state;
    if (bytes[at + 3] >= 3) {
      window.lost += (bytes[at + 5] - (state.next ?? bytes[at + 5])) & 255;
      state.next = bytes[at + 5] + 1;
    }
    if (bytes[at + 8] === 0x80) {
      const signed = (offset) => (bytes.readInt32LE(at + offset) << 12) >> 12;
      const amperes = signed(32) * 6676e-9;
      const watts = bytes.readUIntLE(at + 35, 3) * 3.2 * 6676e-9 * (amperes < 0 ? -1 : 1);
      const celsius = bytes.readInt16LE(at + 38) / 128;
      const values = [signed(26) * 195.3125e-6, amperes, watts, signed(29) * 312.5e-9, celsius, amperes * amperes];
      for (let i = 0; i < 6; i++) window.sum[i] += values[i];
      for (let i = 0; i < 3; i++) {
        if (values[i] < window.min[i]) window.min[i] = values[i];
        if (values[i] > window.max[i]) window.max[i] = values[i];
      }
      if (++window.n === 1000) {
        const named = ([voltage, current, power]) => ({ voltage, current, power });
        const means = window.sum.map((sum) => sum / window.n);
        const payload = {
          time: new Date().toISOString(),
          ...named(means),
          min: named(window.min),
          max: named(window.max),
          shunt_voltage: means[3],
          temperature: means[4],
          current_rms: Math.sqrt(means[5]),
          energy: (bytes.readUIntLE(at + 40, 5) * 51.2 * 6676e-9) / 3600,
          charge: (bytes.readIntLE(at + 45, 5) * 6676e-9) / 3600,
          samples: window.n,
          lost: window.lost,
        };
        node.send({ topic: 'peer/bench/measurement', payload, qos: 0 });
        state.window = empty();
      }
    }
    at = end;
  }
  state.rest = bytes.subarray(at);
  context.set('state', state);
}

function decodeAndino(msg, context, node) {
  const [, counts, states] = /^:\w{4}\{(.*)\}\{(.*)\}/.exec(msg.payload) ?? [];
  const publish = (topic, payload) => {
    if (context.get(topic) !== payload) node.send({ topic: `peer/cabinet/${topic}`, payload, qos: 1, retain: true });
    context.set(topic, payload);
  };
  for (const [place, on] of states?.split(',').entries() ?? []) publish(`input/${place}`, on === '1' ? 'ON' : 'OFF');
  for (const [place, hex] of counts?.split(',').entries() ?? [])
    publish(`counter/${place}`, `{"pulses":${Number.parseInt(hex, 16)}}`);
}

function decodeS0(msg, _context, node) {
  const [, channel, count] = /channel: (\d), count: (\d+)/.exec(msg.payload) ?? [];
  if (count) node.send({ topic: `peer/cellar/counter/${channel}`, payload: { pulses: +count }, qos: 1, retain: true });
}

const LINES = { newline: '\\n', out: 'char', bin: 'false' };
const KINDS = {
  // Batches of 50 ms are the serial node's cheapest setting for this stream.
  ina228: { decode: decodeMonitor, split: { newline: '50', out: 'time', bin: 'bin' } },
  'andino-x2': { decode: decodeAndino, split: LINES },
  s0: { decode: decodeS0, split: LINES },
};

export function flowFor(devices, brokerUrl) {
  const { hostname, port } = new URL(brokerUrl);
  const node = (id, type, options, next) => ({
    id,
    type,
    z: 'tab',
    x: 0,
    y: 0,
    ...options,
    wires: next ? [[next]] : [],
  });
  const relay = "return { payload: 'REL1 ' + (msg.payload === 'ON' ? 1 : 0) + '\\r' };";
  return [
    { id: 'tab', type: 'tab' },
    { id: 'broker', type: 'mqtt-broker', broker: hostname, port, protocolVersion: '4' },
    node('out', 'mqtt out', { broker: 'broker' }),
    ...Object.values(devices).flatMap(({ type, port: serialport }) => [
      { id: `${type}-port`, type: 'serial-port', serialport, serialbaud: 38400, ...KINDS[type].split },
      node(`${type}-in`, 'serial in', { serial: `${type}-port` }, `${type}-decode`),
      node(`${type}-decode`, 'function', { func: `(${KINDS[type].decode})(msg, context, node);` }, 'out'),
    ]),
    ...(devices.cabinet
      ? [
          node(
            'command',
            'mqtt in',
            { broker: 'broker', topic: 'peer/cabinet/relay/1/set', qos: '0', datatype: 'utf8' },
            'relay',
          ),
          node('relay', 'function', { func: relay }, 'wire'),
          node('wire', 'serial out', { serial: 'andino-x2-port' }),
        ]
      : []),
  ];
}
