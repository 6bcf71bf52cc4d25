// A box that finds one of many names as it is typed.

const MOST_MATCHES = 50;
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s*(->|→)\s*/g, " → ").trim();

class Finder {
  // Each item has a name and a value. One that cannot be chosen has a note that says why.
  constructor(input, items, choose) {
    Object.assign(this, { input, items, choose, list: input.nextElementSibling, matches: [], chosen: "" });
    input.onfocus = input.onclick = () => { input.select(); this.offer(""); };
    input.onblur = () => this.close();
    input.oninput = () => {
      this.offer(folded(input.value));
      if (input.value.trim()) this.moveTo(0);
      else choose(null);
    };
    input.onkeydown = (event) => {
      const action = {
        ArrowDown: () => this.moveTo(this.place + 1),
        ArrowUp: () => this.moveTo(this.place - 1),
        Enter: () => input.blur(),
        Escape: () => input.blur(),
      }[event.key];
      if (!action || event.isComposing) return;
      event.preventDefault();
      action();
    };
  }

  // A whole name comes first, then those that begin so, and then those that hold it.
  offer(query) {
    this.keys ??= this.items.map(({ name }) => folded(name));
    const ranked = [[], [], []];
    this.keys.forEach((key, index) => {
      const at = key.indexOf(query);
      if (at >= 0) ranked[key === query ? 0 : at ? 2 : 1].push(this.items[index]);
    });
    const all = ranked.flat(), typed = all.findIndex(({ name }) => name === this.input.value);
    if (query && typed > 0) all.unshift(...all.splice(typed, 1));  // Two names may differ only in case.
    Object.assign(this, { matches: all.slice(0, MOST_MATCHES), place: -1 });
    const rest = all.length - this.matches.length, remark = !all.length ? "No name matches." : rest && `${rest} more. Type to narrow them.`;
    this.list.replaceChildren(...this.matches.map((item, place) => this.option(item, place)));
    if (remark) this.list.append(Object.assign(textElement("li", remark), { className: "absent" }));
    this.list.hidden = false;
    this.input.ariaExpanded = true;
  }

  option({ name, note }, place) {
    const option = Object.assign(textElement("li", note ? `${name}: ${note}` : name), { role: "option", className: note ? "absent" : "" });
    option.onmousedown = (event) => {
      event.preventDefault();
      this.moveTo(place);
      if (!note) this.input.blur();
    };
    return option;
  }

  moveTo(place) {
    const item = this.matches[place];
    if (!item) return;
    this.place = place;
    [...this.list.children].forEach((option, index) => { option.ariaSelected = index === place; });
    this.list.children[place].scrollIntoView({ block: "nearest" });
    if (!item.note) this.choose(item.value);
  }

  // What is being typed stays until the box is left.
  show(name) {
    this.chosen = name;
    if (document.activeElement !== this.input) this.input.value = name;
  }

  close() {
    this.list.hidden = true;
    this.input.ariaExpanded = false;
    this.input.value = this.chosen;
  }
}
