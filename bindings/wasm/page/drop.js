// Files that are dropped anywhere on the page.

/** @import { Source } from "./source.js" */

/** @type {RegExp} */
const SCHEMA_NAME = /\.(dtd|ent|mod|xsd|rng|rnc)$/i;

/**
 * A file that is dropped on a source goes to that source, unless it comes with others of another kind. Otherwise its
 * extension decides.
 * @param {Source} documentSource
 * @param {Source} schemaSource
 * @returns {void}
 */
export function acceptDrops(documentSource, schemaSource) {
  /** @type {(event: DragEvent) => Element | null} */
  const sourceUnder = ({ target }) => (target instanceof Element ? target.closest(".source") : null);
  const unmark = () => document.querySelector(".target")?.classList.remove("target");
  addEventListener("dragleave", unmark);
  addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    sourceUnder(event)?.classList.add("target");
  });
  addEventListener("drop", (event) => {
    unmark();
    const files = [...(event.dataTransfer?.files ?? [])];
    if (files.length === 0) return;
    event.preventDefault();
    const schemas = files.filter((file) => SCHEMA_NAME.test(file.name));
    const isMixed = schemas.length > 0 && schemas.length < files.length;
    const source = sourceUnder(event);
    if (source && !isMixed) {
      (source.id === "schema-source" ? schemaSource : documentSource).add(files);
    } else {
      schemaSource.add(schemas);
      documentSource.add(files.filter((file) => !schemas.includes(file)));
    }
  });
}
