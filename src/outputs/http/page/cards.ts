interface Card<Shown> {
  element: HTMLElement;
  update(shown: Shown): void;
}

/** A card for each key. It outlives the updates, so that its chart stays as the user has set it. */
export class Cards<Shown extends { key: string }> {
  readonly #parent: HTMLElement;
  readonly #build: (shown: Shown) => Card<Shown>;
  #byKey = new Map<string, Card<Shown>>();

  constructor(parent: HTMLElement, build: (shown: Shown) => Card<Shown>) {
    this.#parent = parent;
    this.#build = build;
  }

  show(all: Shown[]): void {
    const before = this.#byKey;
    this.#byKey = new Map(all.map((shown) => [shown.key, before.get(shown.key) ?? this.#build(shown)]));
    for (const shown of all) this.#byKey.get(shown.key)?.update(shown);
    if ([...before.keys()].join() !== [...this.#byKey.keys()].join())
      this.#parent.replaceChildren(...[...this.#byKey.values()].map((card) => card.element));
  }
}
