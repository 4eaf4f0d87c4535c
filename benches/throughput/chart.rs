//! The bar chart. It has no background, and its colours are midtones that stand out from white and from black.

const OURS: &str = "#2f81f7";
const GREY: &str = "#797f87";

/// In pixels: the width and the row height of a panel, and where in it the bars start and how long they get.
const PANEL: usize = 400;
const ROW: usize = 19;
const LEFT: usize = 125;
const LONGEST: f64 = 220.0;

const PANELS_ACROSS: usize = 2;
const TOP: usize = 34;

const TITLE: &str = "MB/s on valid input, one thread (longer is faster)";

/// One document, and each program's MB/s on it, ours first.
pub struct Group {
    pub name: String,
    pub bars: Vec<(&'static str, f64)>,
}

pub fn draw(groups: &[Group]) -> String {
    let fastest = groups.iter().flat_map(|group| &group.bars).map(|bar| bar.1).fold(1.0, f64::max);
    let panel_height = ROW * (2 + groups.iter().map(|group| group.bars.len()).max().unwrap_or(0));
    let (width, height) = (PANEL * PANELS_ACROSS, TOP + panel_height * groups.len().div_ceil(PANELS_ACROSS));
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}""#
        ),
        format!(r#" role="img" font-family="sans-serif" font-size="13" fill="{GREY}"><title>{TITLE}</title>"#),
        format!(r#"<text y="16" font-size="15">{TITLE}</text>"#),
    ];
    for (index, Group { name, bars }) in groups.iter().enumerate() {
        let (x, y) = (index % PANELS_ACROSS * PANEL, TOP + index / PANELS_ACROSS * panel_height);
        lines.push(format!(r#"<g transform="translate({x} {y})">"#));
        lines.push(format!(r#"<text x="{LEFT}" y="12" font-weight="bold">{}</text>"#, quick_xml::escape::escape(name)));
        for (row, (program, speed)) in (1..).zip(bars) {
            let (top, length) = (row * ROW, (speed / fastest * LONGEST).max(1.0));
            let (base, end) = (top + 12, LEFT as f64 + length + 5.0);
            lines.extend([
                format!(r#"<g fill="{}">"#, if row == 1 { OURS } else { GREY }),
                format!(r#"<text x="{}" y="{base}" text-anchor="end">{program}</text>"#, LEFT - 8),
                format!(r#"<rect x="{LEFT}" y="{top}" width="{length:.1}" height="15"/>"#),
                format!(r#"<text x="{end:.1}" y="{base}">{speed:.0}</text></g>"#),
            ]);
        }
        lines.push("</g>".to_owned());
    }
    lines.join("\n") + "\n</svg>\n"
}
