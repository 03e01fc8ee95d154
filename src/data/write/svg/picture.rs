//! A matrix as a picture, with a pixel for each cell.
//!
//! The pixels of one colour are one path of horizontal strokes, so that they stay sharp in any viewer.

use std::collections::BTreeMap;

use super::{Anchor, FAINT, MARGIN, RULE, bounds, document, label_of, number_of, text, width_of};
use crate::diagnostic::Fault;
use crate::runtime::{Array, Heap, Value};

/// A larger matrix has the mean of a block of cells in each pixel.
const MOST_PIXELS: usize = 512;
/// The side of the room for the picture, and that of the largest pixel.
const ROOM: usize = 600;
const LARGEST_PIXEL: usize = 32;

/// The colours from the least number to the greatest. They get lighter all the way, so they also read in grey.
const RAMP: [[f64; 3]; 5] =
    [[24.0, 22.0, 64.0], [44.0, 82.0, 158.0], [34.0, 152.0, 150.0], [150.0, 204.0, 98.0], [252.0, 240.0, 170.0]];
const SHADES: f64 = 64.0;

pub struct Picture {
    /// Of the matrix.
    height: usize,
    width: usize,
    /// The rows and columns of cells in one pixel.
    block: (usize, usize),
    /// Row by row. Unless the cells are colours, only the first channel counts. `nan` is left blank.
    pixels: Vec<[f64; 3]>,
    palette: Palette,
}

#[derive(Clone, Copy)]
enum Palette {
    /// Ink for 1 or `true`, and paper for 0 or `false`.
    Ink,
    Ramp {
        low: f64,
        high: f64,
    },
    /// Red, green and blue, each up to `full`.
    Channels {
        full: f64,
    },
}

impl Picture {
    /// If the rows are equally long arrays of numbers, of bools, or of triples of numbers.
    pub fn of(heap: &Heap, rows: Array) -> Result<Option<Picture>, Fault> {
        let Some(first) = rows.get(heap, 0).and_then(Value::as_array) else { return Ok(None) };
        let Some(corner) = first.get(heap, 0) else { return Ok(None) };
        let (height, width, has_channels) = (rows.len(), first.len(), corner.as_array().is_some());
        // Rows may be shared, so this also bounds the time.
        heap.reserve(height.saturating_mul(width))?;
        let block = (height.div_ceil(MOST_PIXELS), width.div_ceil(MOST_PIXELS));
        let across = width.div_ceil(block.1);
        let mut means = vec![([0.0; 3], 0.0); height.div_ceil(block.0) * across];
        let (mut range, mut is_binary) = (None, true);
        for (y, row) in rows.iter(heap).enumerate() {
            heap.poll_interrupt()?;
            let Some(row) = row.as_array().filter(|row| row.len() == width) else { return Ok(None) };
            for (x, cell) in row.iter(heap).enumerate() {
                let channels = if has_channels { channels_of(heap, cell) } else { number_of(cell).map(|it| [it; 3]) };
                let Some(channels) = channels else { return Ok(None) };
                is_binary &= channels[0] == 0.0 || channels[0] == 1.0;
                if channels.iter().all(|it| it.is_finite()) {
                    range = bounds(range.into_iter().flat_map(<[f64; 2]>::from).chain(channels));
                    let (mean, count) = &mut means[y / block.0 * across + x / block.1];
                    *count += 1.0;
                    mean.iter_mut().zip(channels).for_each(|(mean, it)| *mean += it / *count - *mean / *count);
                }
            }
        }
        let Some((low, high)) = range else { return Ok(None) };
        let palette = match has_channels {
            true => Palette::Channels { full: if high <= 1.0 { 1.0 } else { 255.0 } },
            false if is_binary && block == (1, 1) => Palette::Ink,
            false => Palette::Ramp { low, high },
        };
        let pixels = means.into_iter().map(|(mean, count)| if count > 0.0 { mean } else { [f64::NAN; 3] }).collect();
        Ok(Some(Picture { height, width, block, pixels, palette }))
    }

    pub fn draw(&self) -> String {
        let (down, across) = (self.height.div_ceil(self.block.0), self.width.div_ceil(self.block.1));
        let side = (ROOM / down.max(across)).min(LARGEST_PIXEL);
        let (width, height) = ((across * side) as f64, (down * side) as f64);
        let mut svg = format!(
            "<g transform=\"translate({MARGIN} {MARGIN}) scale({side}) translate(0 .5)\" shape-rendering=\"crispEdges\">\n"
        );
        let class = if matches!(self.palette, Palette::Ink) { " class=\"ink\"" } else { "" };
        for (colour, path) in self.strokes(across) {
            svg += &format!("<path{class} stroke=\"{}\" d=\"{path}\"/>\n", hex(colour));
        }
        svg +=
            &format!("</g>\n<path {RULE} fill=\"none\" d=\"M15.5 15.5h{0}v{1}h-{0}z\"/>\n", width + 1.0, height + 1.0);

        let mut caption = format!("{} × {}", self.height, self.width);
        if self.block != (1, 1) {
            caption += &format!(", as means of {} × {}", self.block.0, self.block.1);
        }
        let (mut x, y) = (MARGIN + width_of(&caption), MARGIN + height + 16.0);
        svg += &text(MARGIN, y, Anchor::Start, FAINT, &caption);
        if let Palette::Ramp { low, high } = self.palette {
            let (low, high) = (label_of(low), label_of(high));
            x = (x + 24.0 + width_of(&low)).ceil();
            svg += &text(x, y, Anchor::End, FAINT, &low);
            for step in 0..=16 {
                let (x, y, colour) = (x + 6.0 + 5.0 * f64::from(step), y - 5.0, hex(shade(f64::from(step) / 16.0)));
                svg += &format!("<rect x=\"{x}\" y=\"{y}\" width=\"6\" height=\"10\" fill=\"{colour}\"/>");
            }
            svg += &text(x + 97.0, y, Anchor::Start, FAINT, &high);
            x += 97.0 + width_of(&high);
        }
        document(x.max(MARGIN + width) + MARGIN, y + MARGIN, &format!("A picture of a matrix of {caption}"), &svg)
    }

    /// For each colour, a stroke along each run of its pixels.
    fn strokes(&self, across: usize) -> BTreeMap<[u8; 3], String> {
        let mut paths: BTreeMap<[u8; 3], String> = BTreeMap::new();
        for (y, row) in self.pixels.chunks(across).enumerate() {
            let (colours, mut x) = (Vec::from_iter(row.iter().map(|pixel| self.palette.colour(*pixel))), 0);
            for run in colours.chunk_by(|a, b| a == b) {
                if let Some(colour) = run[0] {
                    *paths.entry(colour).or_default() += &format!("M{x} {y}h{}", run.len());
                }
                x += run.len();
            }
        }
        paths
    }
}

impl Palette {
    fn colour(self, pixel: [f64; 3]) -> Option<[u8; 3]> {
        match self {
            _ if pixel[0].is_nan() => None,
            Palette::Ink => (pixel[0] == 1.0).then_some([0x22, 0x21, 0x1e]),
            Palette::Ramp { low, high } => {
                // Only where the difference overflows are the numbers halved, since that loses the smallest ones.
                let scale = if (high - low).is_finite() { 1.0 } else { 0.5 };
                let share = (pixel[0] * scale - low * scale) / (high * scale - low * scale);
                Some(shade(if low == high { 0.5 } else { (share * SHADES).round() / SHADES }))
            }
            Palette::Channels { full } => Some(pixel.map(|channel| (channel / full * 255.0).round() as u8)),
        }
    }
}

fn channels_of(heap: &Heap, cell: Value) -> Option<[f64; 3]> {
    let triple = cell.as_array().filter(|it| it.len() == 3)?;
    let channel = |at| triple.get(heap, at)?.as_number();
    Some([channel(0)?, channel(1)?, channel(2)?])
}

/// The colour at a share of the ramp.
fn shade(share: f64) -> [u8; 3] {
    let place = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let below = (place as usize).min(RAMP.len() - 2);
    let (from, to, part) = (RAMP[below], RAMP[below + 1], place - below as f64);
    [0, 1, 2].map(|channel| (from[channel] + (to[channel] - from[channel]) * part).round() as u8)
}

fn hex([red, green, blue]: [u8; 3]) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}
