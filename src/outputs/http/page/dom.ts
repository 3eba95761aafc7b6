type Child = Node | string | false | undefined;

/** Text is only ever added as text, so no name can become markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = '',
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...present(children));
  return made;
}

export function byId(id: string): HTMLElement {
  return document.getElementById(id) as HTMLElement;
}

/** Replaces only the children that differ, so that an update does not end a selection of text. */
export function fill(parent: Element, ...children: Child[]): void {
  const nodes = present(children).map((child) => (typeof child === 'string' ? new Text(child) : child));
  while (parent.childNodes.length > nodes.length) parent.lastChild?.remove();
  for (const [index, node] of nodes.entries()) {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
}

export function figure(label: string, text: string, className = ''): HTMLElement {
  return element('div', '', element('dt', '', label), element('dd', className, text));
}

function present(children: Child[]): (Node | string)[] {
  return children.filter((child): child is Node | string => Boolean(child));
}
