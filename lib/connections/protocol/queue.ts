/** A first-in, first-out queue. An array's `shift` takes time in proportion to its length once that is large. */
export class Queue<T> {
  // Free places hold null, so that the JIT sees one kind of array in every queue, whatever that holds.
  #items: (T | null)[] = [null, null, null, null, null, null, null, null];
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
    const larger = this.#items.concat(this.#items);
    for (let i = 0; i < larger.length; i++) larger[i] = i < this.size ? this.at(i) : null;
    this.#items = larger;
    this.#head = 0;
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head] as T;
    this.#items[this.#head] = null;
    this.drop(1);
    return item;
  }

  /** Removes the first `count` items without letting go of them, so it suits numbers only. */
  drop(count: number): void {
    this.#head = this.#head + count & this.#items.length - 1;
    this.size -= count;
  }
}
