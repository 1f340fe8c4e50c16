import type { Recipe } from "../rewrite/stand-in.js";
import { Stale } from "../rooms/room.js";
import type { ViewContext } from "./context.js";
import { Memo } from "./memo.js";

/** A view's stored stand-ins, looked up a page at a time. */
export class Recipes {
  private readonly found: Memo<Recipe>;
  private readonly absent = new Set<string>();
  private doubted: string[] = [];
  private unsaved = new Map<string, Recipe>();

  constructor(private readonly context: ViewContext) {
    this.found = new Memo(context.caches.recipes, context.cacheKey);
  }

  get unsavedCount(): number {
    return this.unsaved.size;
  }

  peek(id: string): Recipe | undefined {
    return this.found.get(id);
  }

  async get(id: string): Promise<Recipe | undefined> {
    if (this.found.has(id) || this.absent.has(id)) return this.found.get(id);
    const { store, room, hiddenUsers, source } = this.context;
    const ids = [...new Set([id, ...source.takeArrivals(), ...this.doubted.splice(0)])];
    const stored = await store.standIns.recipes(room.id, hiddenUsers.viewId, ids);
    for (const each of ids) {
      const recipe = stored.get(each);
      if (recipe) this.found.set(each, recipe);
      else this.absent.add(each);
    }
    return this.found.get(id);
  }

  /** For when others are about to mint what this request has found missing. */
  lookAgain(): void {
    this.doubted = [...this.doubted, ...this.absent];
    this.absent.clear();
  }

  add(id: string, recipe: Recipe): void {
    this.found.setPrivately(id, recipe);
    this.unsaved.set(id, recipe);
  }

  /** A stand-in is durable before anyone sees it, this process's other requests included. */
  async save(): Promise<void> {
    const { unsaved } = this;
    if (unsaved.size === 0) return;
    this.unsaved = new Map();
    const { store, room, hiddenUsers } = this.context;
    if (!(await store.standIns.save(room.id, hiddenUsers.viewId, unsaved))) throw new Stale();
    for (const [id, recipe] of unsaved) this.found.set(id, recipe);
  }
}
