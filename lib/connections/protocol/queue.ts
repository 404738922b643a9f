/** A first-in, first-out queue. An array's `shift` takes time in proportion to its length once that is large. */
export class Queue<T> {
  #items: (T | undefined)[] = new Array(16).fill(undefined);
  #head = 0;
  size = 0;

  get first(): T | undefined {
    return this.#items[this.#head];
  }

  at(index: number): T {
    return this.#items[this.#head + index & this.#items.length - 1]!;
  }

  push(item: T): void {
    if (this.size === this.#items.length) {
      this.#items = Array.from({ length: 2 * this.size }, (_, i) => i < this.size ? this.at(i) : undefined);
      this.#head = 0;
    }
    this.#items[this.#head + this.size++ & this.#items.length - 1] = item;
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head] = undefined;
    this.#head = this.#head + 1 & this.#items.length - 1;
    this.size--;
    return item;
  }
}
