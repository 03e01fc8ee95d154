//! An e-graph as SVG: a box for each class with its nodes inside, in columns from the root on the left to the leaves.

use unicode_width::UnicodeWidthStr;

use super::markup::escaped;
use super::search::{Node, class_name};

/// Of a large graph, only so many nodes are drawn besides the chosen ones.
const MAX_ALTERNATIVES: usize = 14;
/// The most edges past a column that its boxes make way for.
const MAX_LANES: usize = 3;
const MAX_LETTERS: usize = 40;

// In pixels.
const LETTER: usize = 7;
const ROW: usize = 24;
const HEAD: usize = 17;
const PAD: usize = 5;
const COLUMN_GAP: usize = 46;
const CLASS_GAP: usize = 12;

/// The box of one class.
#[derive(Default)]
struct Frame<'a> {
    class: usize,
    nodes: Vec<&'a Node>,
    left_out: usize,
    column: usize,
    x: usize,
    y: usize,
    width: usize,
}

/// The drawing, and how many nodes it leaves out.
pub fn egraph(classes: &[Vec<Node>]) -> (String, usize) {
    let mut frames = frames(classes);
    let mut frame_of = vec![None; classes.len()];
    frames.iter().enumerate().for_each(|(index, frame)| frame_of[frame.class] = Some(index));
    assign_columns(&mut frames, &frame_of);
    let (width, height) = arrange(&mut frames, &frame_of);

    let mut edges: Vec<(bool, String)> = Vec::new();
    for frame in &frames {
        for (row, node) in frame.nodes.iter().enumerate() {
            let targets = node.children.iter().filter_map(|&child| frame_of[child]);
            edges.extend(targets.map(|target| (node.chosen, edge(frame, row, &frames[target], node.chosen))));
        }
    }
    edges.sort();
    edges.dedup();
    let mut svg = format!(
        r#"<svg class="egraph" viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img" aria-label="The e-graph">"#
    );
    svg.extend(edges.into_iter().map(|(_, edge)| edge).chain(frames.iter().map(Frame::draw)));
    (
        svg + "</svg>",
        classes.iter().map(Vec::len).sum::<usize>() - frames.iter().map(|it| it.nodes.len()).sum::<usize>(),
    )
}

/// The chosen term, and then one node after another, each from the class in sight that shows the fewest.
fn frames(classes: &[Vec<Node>]) -> Vec<Frame<'_>> {
    let mut shown: Vec<Vec<&Node>> = classes.iter().map(|it| it.iter().filter(|node| node.chosen).collect()).collect();
    let mut in_sight: Vec<usize> = (0..classes.len()).filter(|&class| class == 0 || !shown[class].is_empty()).collect();
    let is_small = classes.iter().map(Vec::len).sum::<usize>() <= 2 * MAX_ALTERNATIVES;
    for _ in 0..if is_small { 2 * MAX_ALTERNATIVES } else { MAX_ALTERNATIVES } {
        let open = in_sight.iter().copied().filter(|&class| shown[class].len() < classes[class].len());
        let Some(class) = open.min_by_key(|&class| shown[class].len()) else { break };
        let hidden = classes[class].iter().filter(|node| !shown[class].iter().any(|it| std::ptr::eq(*it, *node)));
        let Some(node) = hidden.min_by_key(|node| node.children.iter().filter(|it| !in_sight.contains(it)).count())
        else {
            break;
        };
        shown[class].push(node);
        node.children.iter().for_each(|child| in_sight.extend((!in_sight.contains(child)).then_some(*child)));
    }
    let frame = |class: usize| {
        let nodes = std::mem::take(&mut shown[class]);
        let left_out = classes[class].len() - nodes.len();
        let letters = nodes.iter().map(|node| label(node).width()).max()?;
        let width = letters.max(if left_out > 0 { 11 } else { 3 }) * LETTER + 2 * PAD + 14;
        Some(Frame { class, nodes, left_out, width, ..Frame::default() })
    };
    (0..classes.len()).filter_map(frame).collect()
}

/// Puts each class to the right of all that use it, except along the edges that close a cycle.
fn assign_columns(frames: &mut [Frame], frame_of: &[Option<usize>]) {
    fn visit(at: usize, children: &[Vec<usize>], seen: &mut [bool], finished: &mut Vec<usize>) {
        if !std::mem::replace(&mut seen[at], true) {
            children[at].iter().for_each(|&child| visit(child, children, seen, finished));
            finished.push(at);
        }
    }
    let children_of =
        |frame: &Frame| frame.nodes.iter().flat_map(|it| &it.children).filter_map(|&it| frame_of[it]).collect();
    let children: Vec<Vec<usize>> = frames.iter().map(children_of).collect();
    let (mut seen, mut finished) = (vec![false; frames.len()], Vec::new());
    (0..frames.len()).for_each(|at| visit(at, &children, &mut seen, &mut finished));
    while let Some(at) = finished.pop() {
        for &child in children[at].iter().filter(|child| finished.contains(child)) {
            frames[child].column = frames[child].column.max(frames[at].column + 1);
        }
    }
}

/// Stacks each column, with a class as near as it can be to the height of the nodes that use it. Gives the size of all.
fn arrange(frames: &mut [Frame], frame_of: &[Option<usize>]) -> (usize, usize) {
    let (mut x, mut height) = (2, 0);
    let mut pulls: Vec<Vec<usize>> = vec![Vec::new(); frames.len()];
    for column in 0..=frames.iter().map(|frame| frame.column).max().unwrap_or(0) {
        let mut members: Vec<usize> = (0..frames.len()).filter(|&at| frames[at].column == column).collect();
        members.sort_by_key(|&at| mean(&pulls[at]));
        // An edge that passes this column gets a lane, so that it does not seem to end at a box here.
        let passing = (0..frames.len()).filter(|&at| frames[at].column > column);
        let mut lanes: Vec<usize> = passing.flat_map(|at| pulls[at].clone()).collect();
        lanes.sort_unstable();
        lanes.dedup();
        lanes.truncate(MAX_LANES);
        let mut y = 2;
        for &at in &members {
            let frame = &mut frames[at];
            y = y.max(mean(&pulls[at]).saturating_sub(frame.height() / 2));
            for &lane in &lanes {
                y = if (y.saturating_sub(PAD)..y + frame.height() + PAD).contains(&lane) { lane + 2 * PAD } else { y };
            }
            (frame.x, frame.y) = (x, y);
            y += frame.height() + CLASS_GAP;
        }
        for frame in members.iter().map(|&at| &frames[at]) {
            for (row, node) in frame.nodes.iter().enumerate() {
                node.children
                    .iter()
                    .filter_map(|&child| frame_of[child])
                    .for_each(|at| pulls[at].push(frame.middle_of(row)));
            }
        }
        x += members.iter().map(|&at| frames[at].width).max().unwrap_or(0) + COLUMN_GAP;
        height = height.max(y);
    }
    (x, height)
}

fn mean(heights: &[usize]) -> usize {
    heights.iter().sum::<usize>() / heights.len().max(1)
}

fn label(node: &Node) -> String {
    match node.text.char_indices().nth(MAX_LETTERS) {
        Some((end, _)) => format!("{}…", &node.text[..end]),
        None => node.text.clone(),
    }
}

/// Straight to the gap before the target's column, and then a curve. One that closes a cycle comes in from above.
fn edge(from: &Frame, row: usize, to: &Frame, chosen: bool) -> String {
    let (x, y) = (from.x + from.width - PAD, from.middle_of(row));
    let (path, end_x, end_y) = if to.column > from.column {
        let (bend, end_y) = ((to.x - COLUMN_GAP).max(x), to.y + to.height() / 2);
        let middle = (bend + to.x) / 2;
        (format!("H{bend}C{middle} {y} {middle} {end_y} {} {end_y}", to.x), to.x, end_y)
    } else {
        let (out, end_x, end_y) = (x + COLUMN_GAP * 2 / 3, to.x + to.width, to.y + HEAD / 2);
        (format!("C{out} {y} {out} {end_y} {end_x} {end_y}"), end_x, end_y)
    };
    let class = if chosen { "edge chosen" } else { "edge" };
    format!(r#"<g class="{class}"><path d="M{x} {y}{path}"/><circle cx="{end_x}" cy="{end_y}" r="3"/></g>"#)
}

impl Frame<'_> {
    fn height(&self) -> usize {
        HEAD + self.nodes.len() * ROW + PAD / 2
    }

    fn middle_of(&self, row: usize) -> usize {
        self.y + HEAD + row * ROW + (ROW - 3) / 2
    }

    fn draw(&self) -> String {
        let (Frame { x, y, width, .. }, height) = (self, self.height());
        let more = if self.left_out > 0 { format!(", {} more", self.left_out) } else { String::new() };
        let mut svg = format!(r#"<g class="class"><rect x="{x}" y="{y}" width="{width}" height="{height}" rx="7"/>"#);
        svg += &format!(r#"<text x="{x}" y="{y}" dx="8" dy="12">{}{more}</text></g>"#, class_name(self.class));
        for (row, node) in self.nodes.iter().enumerate() {
            let (x, y, width, height) = (x + PAD, y + HEAD + row * ROW, width - 2 * PAD, ROW - 3);
            let class = if node.chosen { "node chosen" } else { "node" };
            svg += &format!(r#"<g class="{class}"><title>{}</title>"#, escaped(&node.text));
            svg += &format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="4"/>"#);
            svg += &format!(r#"<text x="{x}" y="{y}" dx="7" dy="14.5">{}</text></g>"#, escaped(&label(node)));
        }
        svg
    }
}
