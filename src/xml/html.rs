//! What XML written by people who had HTML in mind takes for granted.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

static ENTITIES: LazyLock<FxHashMap<&'static str, &'static str>> = LazyLock::new(|| {
    let named = |entity: &entities::Entity| -> Option<(&'static str, &'static str)> {
        Some((entity.entity.strip_prefix('&')?.strip_suffix(';')?, entity.characters))
    };
    entities::ENTITIES.iter().filter_map(named).collect()
});

/// The text of the HTML entity with this name.
pub(crate) fn entity(name: &str) -> Option<&'static str> {
    ENTITIES.get(name).copied()
}

/// Whether HTML writes this element without an end tag and without content.
pub(crate) fn is_void(name: &str) -> bool {
    ["br", "hr", "img", "input", "wbr"].iter().any(|void| name.eq_ignore_ascii_case(void))
}

/// Whether the tags of this HTML element separate words.
pub(crate) fn separates_words(name: &str) -> bool {
    const BLOCKS: [&str; 13] = ["br", "hr", "p", "div", "li", "td", "th", "h1", "h2", "h3", "h4", "h5", "h6"];
    BLOCKS.iter().any(|block| name.eq_ignore_ascii_case(block))
}

/// Whether this is one of the HTML elements that are written into text.
pub(crate) fn is_element(name: &str) -> bool {
    const NAMES: &str = "a abbr b big blockquote br caption center cite code dd del div dl dt em figcaption figure font h1 h2 h3 h4 \
 h5 h6 hr i iframe img ins li mark ol p pre q s small span strike strong sub sup table tbody td tfoot th thead tr tt u ul";
    NAMES.split_ascii_whitespace().any(|known| name.eq_ignore_ascii_case(known))
}

/// Whether HTML gives this element no content, though other vocabularies may: RSS has text in `link`.
pub(crate) fn may_be_void(name: &str) -> bool {
    is_void(name)
        || ["meta", "link", "base", "area", "col", "embed", "param", "source", "track"]
            .iter()
            .any(|void| name.eq_ignore_ascii_case(void))
}
