// What an ESP32 or ESP8266 prints before its sketch runs, and when that crashes. Much of it looks like fields.

const ROM = /^(ets [A-Z]|ESP-ROM:|rst:0x|configsip:|SPIWP:|clk_drv:|mode:[DQ](IO|OUT)|load:0x|Saved PC:|Build:[A-Z])/;
const SYSTEM_LOG =
  /^[EWI] \(\d+\) (boot|esp_image|cpu_start|app_init|efuse_init|heap_init|spi_flash|psram|esp_psram|gpio|wifi|phy_init)\b/;
const CRASH = /^(Guru Meditation|Backtrace:|ELF file SHA256:|[A-Z][\w/]{1,7} *: 0x[\da-f]{8} +[A-Z])/;

export function isBootText(line: string): boolean {
  return ROM.test(line) || SYSTEM_LOG.test(line) || CRASH.test(line);
}
