//! Numbers and names as text.

pub fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}%", 100.0 * part as f64 / whole.max(1) as f64)
}

/// A number to about four significant digits, or all of its whole part.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if !(1e-4..1e12).contains(&size) => format!("{value:.3e}"),
        size if size >= 1000.0 => format!("{value:.0}"),
        size => {
            let text = format!("{value:.*}", (3.0 - size.log10().floor()) as usize);
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        }
    }
}

/// Names come from the data, so they reach the page only as text.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
