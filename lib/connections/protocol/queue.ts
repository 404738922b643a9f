/** A first-in, first-out queue. An array's `shift` takes time in proportion to its length once that is large. */
export class Queue<T> {
  // Each place holds 0 while it is free, so that a queue of small integers is an array of nothing else.
  #items: (T | 0)[] = [0, 0, 0, 0, 0, 0, 0, 0];
  #head = 0;
  size = 0;

  get first(): T | undefined {
    return this.size === 0 ? undefined : this.#items[this.#head] as T;
  }

  at(index: number): T {
    return this.#items[this.#head + index & this.#items.length - 1] as T;
  }

  push(item: T): void {
    if (this.size === this.#items.length) this.#grow();
    this.#items[this.#head + this.size++ & this.#items.length - 1] = item;
  }

  #grow(): void {
    const larger: (T | 0)[] = [];
    for (let i = 0; i < 2 * this.size; i++) larger.push(i < this.size ? this.at(i) : 0);
    this.#items = larger;
    this.#head = 0;
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head] as T;
    this.#items[this.#head] = 0;
    this.drop(1);
    return item;
  }

  /** Removes the first `count` items without letting go of them, so it suits numbers only. */
  drop(count: number): void {
    this.#head = this.#head + count & this.#items.length - 1;
    this.size -= count;
  }
}
