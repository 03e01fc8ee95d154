//! Columns of numbers as lines, points or bars.

use rustc_hash::FxHashSet;

use super::axis::Axis;
use super::{Anchor, BASE, FAINT, Grid, MARGIN, RULE, document, label_of, number_of, shortened, text, width_of};
use crate::diagnostic::{Fault, counted};
use crate::runtime::{Cell, Heap, Value};

/// One for each series. They can be told apart on light and on dark paper.
const COLOURS: [&str; 8] = ["#2f7fd6", "#e0702a", "#25a06b", "#b45fd0", "#d9485f", "#b8960c", "#20a5b8", "#8a8f98"];
/// More rows with labels are drawn as lines.
const MOST_BARS: usize = 60;
/// A line through so few points shows each.
const MOST_DOTS: usize = 50;
const MOST_COLUMNS: usize = 100;
const LONGEST_LABEL: usize = 24;

// In pixels.
const WIDTH: f64 = 640.0;
const HEIGHT: f64 = 400.0;
const LINE_HEIGHT: f64 = 20.0;

pub struct Plot {
    across: Across,
    /// The name of the column along the horizontal axis, if it has one.
    across_name: String,
    series: Vec<Series>,
}

/// What the values are plotted against.
enum Across {
    Numbers(Vec<f64>),
    Labels(Vec<String>),
}

struct Series {
    name: String,
    /// `nan` is a gap.
    values: Vec<f64>,
}

/// What has been seen in a column.
#[derive(Clone, Copy, Default)]
struct PlotContents {
    numbers: bool,
    /// Text or bools.
    labels: bool,
    nested: bool,
}

impl Plot {
    /// The columns of numbers, against the first column. If that is the only such one, it is plotted against a column
    /// of text, or else against its positions.
    pub fn of(heap: &Heap, grid: &Grid) -> Result<Option<Plot>, Fault> {
        let columns = contents(grid)?;
        let find =
            |test: fn(&PlotContents) -> bool| (0..columns.len()).filter(|&at| test(&columns[at])).collect::<Vec<_>>();
        let (mut plotted, labels) =
            (find(|it| it.numbers && !it.labels && !it.nested), find(|it| it.labels && !it.nested));
        let has_numbers_across = plotted.len() > 1 && plotted[0] == 0;
        let across = if has_numbers_across { Some(plotted.remove(0)) } else { labels.first().copied() };
        if !(1..=COLOURS.len()).contains(&plotted.len()) {
            return Ok(None);
        }
        heap.reserve(grid.len().saturating_mul(8 * plotted.len() + 2 * LONGEST_LABEL))?;
        let name = |column| shortened(grid.names().nth(column).unwrap_or_default(), LONGEST_LABEL);
        let numbers = |column| column_of(grid, column, |cell| Ok(number_in(cell)));
        let series = plotted.iter().map(|&column| Ok(Series { name: name(column), values: numbers(column)? }));
        Ok(Some(Plot {
            series: series.collect::<Result<_, Fault>>()?,
            across_name: across.map(name).unwrap_or_default(),
            across: match across {
                Some(column) if has_numbers_across => Across::Numbers(numbers(column)?),
                Some(column) => {
                    Across::Labels(column_of(grid, column, |cell| Ok(shortened(&grid.shown(cell)?, LONGEST_LABEL)))?)
                }
                None => Across::Numbers(positions(grid.len())),
            },
        }))
    }

    pub fn draw(&self) -> String {
        match &self.across {
            Across::Labels(labels) if labels.len() <= MOST_BARS => self.bars(labels),
            Across::Labels(labels) => self.curves(&positions(labels.len()), Some(labels)),
            Across::Numbers(xs) => self.curves(xs, None),
        }
    }

    fn values(&self) -> impl Iterator<Item = f64> + Clone {
        self.series.iter().flat_map(|series| &series.values).copied()
    }

    /// The names of the series, and the height at which the plot can begin below them.
    fn legend(&self) -> (String, f64) {
        let (mut svg, mut x, mut y) = (String::new(), MARGIN, MARGIN);
        for (series, colour) in self.series.iter().zip(COLOURS).filter(|(series, _)| !series.name.is_empty()) {
            let width = 34.0 + width_of(&series.name);
            if x + width > WIDTH {
                (x, y) = (MARGIN, y + LINE_HEIGHT);
            }
            svg += &format!("<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"10\" height=\"10\" rx=\"2\" fill=\"{colour}\"/>");
            svg += &text(x + 16.0, y + 5.0, Anchor::Start, "", &series.name);
            x += width;
        }
        let top = if svg.is_empty() { y } else { y + LINE_HEIGHT + 6.0 };
        (svg, top)
    }

    /// Lines if the `xs` ascend, and otherwise points.
    fn curves(&self, xs: &[f64], labels: Option<&[String]>) -> String {
        let (across, up) = (Axis::spanning(xs.iter().copied()), Axis::spanning(self.values()).rounded());
        let is_line = xs.is_sorted_by(|a, b| a < b);
        let across = if is_line { across } else { across.rounded() };
        let mut ticks = across.ticks();
        if let Some(labels) = labels {
            let last = labels.len() - 1;
            ticks = [0, last / 2, last].map(|at| (across.share(at as f64), labels[at].clone())).into();
        }
        let widest = |ticks: &[(f64, String)]| ticks.iter().map(|(_, label)| width_of(label)).fold(0.0, f64::max);
        let (levels, half_label) = (up.ticks(), widest(&ticks) / 2.0);
        let (mut svg, top) = self.legend();
        let (left, right) = (MARGIN + half_label.max(widest(&levels) + 8.0), WIDTH - MARGIN - half_label);
        let bottom = HEIGHT - MARGIN - LINE_HEIGHT * if self.across_name.is_empty() { 1.0 } else { 2.0 };
        let (x_at, y_at) = (|share: f64| left + share * (right - left), |share: f64| bottom - share * (bottom - top));

        for (share, label) in &levels {
            let style = if label == "0" { BASE } else { RULE };
            svg += &format!("<path {style} d=\"M{left:.1} {:.1}H{right:.1}\"/>", y_at(*share));
            svg += &text(left - 8.0, y_at(*share), Anchor::End, FAINT, label);
        }
        let crowding = (ticks.len() as f64 * 2.0 * half_label / (right - left + 2.0 * half_label)) as usize;
        for (share, label) in ticks.iter().step_by(crowding + 1) {
            svg += &format!("<path {BASE} d=\"M{:.1} {bottom:.1}v5\"/>", x_at(*share));
            svg += &text(x_at(*share), bottom + 15.0, Anchor::Middle, FAINT, label);
        }
        if !self.across_name.is_empty() {
            svg += &text(x_at(0.5), bottom + 15.0 + LINE_HEIGHT, Anchor::Middle, "", &self.across_name);
        }
        for (series, colour) in self.series.iter().zip(COLOURS) {
            let point = |(&x, &y): (&f64, &f64)| {
                (x.is_finite() && y.is_finite()).then(|| (x_at(across.share(x)), y_at(up.share(y))))
            };
            let points = xs.iter().zip(&series.values).map(point);
            let mut stroke = |path: String, width: f64| {
                svg += &format!(
                    "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
                     stroke-linecap=\"round\" stroke-linejoin=\"round\"/>\n"
                );
            };
            if is_line {
                stroke(line(points.clone()), 1.8);
            }
            if !is_line || xs.len() <= MOST_DOTS {
                stroke(dots(points.flatten()), if xs.len() <= 10 * MOST_DOTS { 6.0 } else { 2.0 });
            }
        }
        let title = format!("{} of {}", if is_line { "A line plot" } else { "A scatter plot" }, self.subject());
        document(WIDTH, HEIGHT, &title, &svg)
    }

    fn bars(&self, labels: &[String]) -> String {
        let axis = Axis::spanning(self.values().chain([0.0]));
        let (mut svg, top) = self.legend();
        let left = MARGIN + labels.iter().map(|label| width_of(label)).fold(0.0, f64::max) + 10.0;
        let right = WIDTH - MARGIN - self.values().map(|it| width_of(&label_of(it))).fold(0.0, f64::max) - 6.0;
        let x_at = |number: f64| left + axis.share(number) * (right - left);
        let thickness = if labels.len() * self.series.len() <= 12 { 24.0 } else { 14.0 };
        let (group, zero) = (thickness * self.series.len() as f64, x_at(0.0));
        let mut y = top + 4.0;
        for (row, label) in labels.iter().enumerate() {
            svg += &text(left - 10.0, y + group / 2.0, Anchor::End, "", label);
            for (series, colour) in self.series.iter().zip(COLOURS) {
                let value = series.values[row];
                let end = if value.is_finite() { x_at(value) } else { zero };
                let (x, width, height) = (zero.min(end), (end - zero).abs(), thickness - 1.0);
                svg += &format!(
                    "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height}\" fill=\"{colour}\"/>"
                );
                svg += &text(x + width + 6.0, y + height / 2.0, Anchor::Start, FAINT, &label_of(value));
                y += thickness;
            }
            y += 8.0;
        }
        svg += &format!("<path {BASE} d=\"M{zero:.1} {top:.1}V{:.1}\"/>\n", y - 4.0);
        document(WIDTH, y - 4.0 + MARGIN, &format!("A bar chart of {}", self.subject()), &svg)
    }

    fn subject(&self) -> String {
        let names: Vec<&str> = self.series.iter().map(|series| &*series.name).filter(|name| !name.is_empty()).collect();
        let values = counted(self.series[0].values.len(), "value");
        if names.is_empty() { values } else { format!("{values} of {}", names.join(", ")) }
    }
}

/// Empty if a row has too many cells. Rows may be shared, so there could be no end to reading them all.
fn contents(grid: &Grid) -> Result<Vec<PlotContents>, Fault> {
    let mut columns: Vec<PlotContents> = Vec::new();
    for row in 0..grid.len() {
        let mut at = 0;
        grid.for_each_cell(row, |cell| {
            columns.resize(columns.len().max(at + 1), PlotContents::default());
            match cell {
                Cell::Value(value) if value.is_none() => {}
                Cell::Value(value) if value.is_number() => columns[at].numbers = true,
                Cell::Value(value) if value.as_bool().is_none() => columns[at].nested = true,
                _ => columns[at].labels = true,
            }
            at += 1;
            Ok(())
        })?;
        if columns.len() > MOST_COLUMNS {
            return Ok(Vec::new());
        }
    }
    Ok(columns)
}

/// What `read` makes of each cell of a column. A row that is too short has `none` there.
fn column_of<T>(grid: &Grid, column: usize, read: impl Fn(Cell) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
    let mut all = Vec::with_capacity(grid.len());
    let missing = Cell::Value(Value::NONE);
    grid.for_each_row(|cells| read(cells.get(column).copied().unwrap_or(missing)).map(|it| all.push(it)))?;
    Ok(all)
}

fn number_in(cell: Cell) -> f64 {
    if let Cell::Value(value) = cell { number_of(value).unwrap_or(f64::NAN) } else { f64::NAN }
}

fn positions(len: usize) -> Vec<f64> {
    (0..len).map(|at| at as f64).collect()
}

/// A path through points from left to right, which breaks at each `None`. Of the points in one column of pixels it
/// keeps the first, the lowest, the highest and the last, which looks the same.
fn line(points: impl Iterator<Item = Option<(f64, f64)>>) -> String {
    let mut after_gap = true;
    let marked = points.filter_map(|point| {
        let starts = std::mem::replace(&mut after_gap, point.is_none());
        point.map(|(x, y)| (x, y, starts))
    });
    let (mut marked, mut path) = (marked.peekable(), String::new());
    while let Some((x, first, starts)) = marked.next() {
        let (mut low, mut high, mut last) = (first, first, None);
        while let Some((_, y, _)) = marked.next_if(|(next, ..)| next.floor() == x.floor()) {
            (low, high, last) = (low.min(y), high.max(y), Some(y));
        }
        // A stroke of no length shows a point that stands between two gaps.
        path += &if starts { format!("M{x:.1} {first:.1}h0") } else { format!("L{x:.1} {first:.1}") };
        path.extend(last.map(|last| format!("V{low:.1}V{high:.1}V{last:.1}")));
    }
    path
}

/// A path with a stroke of no length at each point, and at most one for each pixel.
fn dots(points: impl Iterator<Item = (f64, f64)>) -> String {
    let mut taken = FxHashSet::default();
    points.filter(|&(x, y)| taken.insert((x as u32, y as u32))).map(|(x, y)| format!("M{x:.1} {y:.1}h0")).collect()
}
