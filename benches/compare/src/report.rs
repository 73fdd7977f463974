//! Results as Markdown tables and SVG charts.

use std::fmt::Write;

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// One measurement of one cache.
pub struct Figure {
    pub cache: &'static str,
    pub value: f64,
    /// What the table shows.
    pub text: String,
}

impl Figure {
    pub fn new(cache: &'static str, value: f64, decimals: usize) -> Self {
        Self {
            cache,
            value,
            text: format!("{value:.decimals$}"),
        }
    }
}

/// A row for each case and a column for each cache.
pub struct Table {
    pub title: &'static str,
    pub rows: Vec<(String, Vec<Figure>)>,
}

impl Table {
    fn caches(&self) -> Vec<&'static str> {
        let mut caches = Vec::new();
        for figure in self.rows.iter().flat_map(|(_, figures)| figures) {
            if !caches.contains(&figure.cache) {
                caches.push(figure.cache);
            }
        }
        caches
    }

    pub fn print(&self) {
        let caches = self.caches();
        println!("\n{}\n\n| | {} |", self.title, caches.join(" | "));
        println!("| --- |{}", " ---: |".repeat(caches.len()));
        for (case, figures) in &self.rows {
            let text = |cache| {
                figures
                    .iter()
                    .find(|f| f.cache == cache)
                    .map_or("", |f| &f.text)
            };
            let cells: Vec<_> = caches.iter().copied().map(text).collect();
            println!("| {case} | {} |", cells.join(" | "));
        }
    }

    /// Saves the chart as `name`.svg in the folder that `CHARTS` names, if it names one.
    pub fn draw(&self, name: &str, left_out: &[&str]) -> std::io::Result<()> {
        match std::env::var_os("CHARTS") {
            Some(folder) => std::fs::write(
                std::path::Path::new(&folder).join(format!("{name}.svg")),
                self.svg(left_out),
            ),
            None => Ok(()),
        }
    }

    /// A panel of bars for each row, each panel to its own scale.
    fn svg(&self, left_out: &[&str]) -> String {
        const PANEL: usize = 290;
        const LABEL: usize = 100;
        const LONGEST_BAR: f64 = 135.0;
        const LINE: usize = 19;
        let shown = |figure: &&Figure| !left_out.contains(&figure.cache);
        let columns = self.rows.len().min(3);
        let mut body = String::new();
        let mut top = 60;
        for band in self.rows.chunks(columns) {
            let mut bottom = top;
            for (column, (case, figures)) in band.iter().enumerate() {
                let x = 10 + column * PANEL + LABEL;
                let _ = writeln!(
                    body,
                    r#"<text x="{x}" y="{top}" font-weight="bold">{case}</text>"#
                );
                let most = figures
                    .iter()
                    .filter(shown)
                    .map(|f| f.value)
                    .fold(0.0, f64::max);
                for (line, Figure { cache, value, text }) in
                    figures.iter().filter(shown).enumerate()
                {
                    let y = top + (line + 1) * LINE;
                    let width = value / most * LONGEST_BAR;
                    let ours = ["sharded-lru", "StrictLru", "ScanResistant"].contains(cache);
                    let colour = if ours { "#d9480f" } else { "#99a3ad" };
                    let number = text.split(' ').next().unwrap_or(text);
                    let _ = writeln!(
                        body,
                        r#"<text x="{}" y="{y}" text-anchor="end">{cache}</text><rect x="{x}" y="{}" width="{width:.1}" height="14" fill="{colour}"/><text x="{:.1}" y="{y}">{number}</text>"#,
                        x - 6,
                        y - 11,
                        x as f64 + width + 5.0,
                    );
                    bottom = bottom.max(y);
                }
            }
            top = bottom + 34;
        }
        let (width, height) = (20 + columns * PANEL, top - 16);
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#212529">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="28" font-size="14" font-weight="bold">{}</text>
{body}</svg>
"##,
            self.title
        )
    }
}
