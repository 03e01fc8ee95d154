//! An e-graph as SVG: a box for each class with its nodes inside, in columns from the root on the left to the leaves.

use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsPostOrder, Walker};
use unicode_width::UnicodeWidthStr;

use super::super::markup::escaped;
use super::search::{Node, class_name};

/// How many nodes of a large e-graph are drawn besides those of the chosen term.
const MAX_ALTERNATIVES: usize = 14;
/// The most gaps that a column leaves between its boxes, for edges that pass through it.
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
struct ClassBox<'a> {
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
    let mut boxes = choose_nodes(classes);
    let mut box_of = vec![None; classes.len()];
    for (index, class_box) in boxes.iter().enumerate() {
        box_of[class_box.class] = Some(index);
    }
    assign_columns(&mut boxes, &box_of);
    let (width, height) = arrange(&mut boxes, &box_of);

    let mut edges: Vec<(bool, String)> = Vec::new();
    for class_box in &boxes {
        for (row, node) in class_box.nodes.iter().enumerate() {
            let targets = node.children.iter().filter_map(|&child| box_of[child]);
            edges.extend(targets.map(|target| (node.chosen, edge(class_box, row, &boxes[target], node.chosen))));
        }
    }
    // Chosen edges sort last, and so are drawn on top.
    edges.sort();
    edges.dedup();
    let mut svg = format!(
        r#"<svg class="egraph" viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img" aria-label="The e-graph">"#
    );
    svg.extend(edges.into_iter().map(|(_, edge)| edge).chain(boxes.iter().map(ClassBox::draw)));
    let all_nodes: usize = classes.iter().map(Vec::len).sum();
    let drawn_nodes: usize = boxes.iter().map(|class_box| class_box.nodes.len()).sum();
    (svg + "</svg>", all_nodes - drawn_nodes)
}

/// Picks the nodes to draw: the chosen term, and then alternatives one by one. Each comes from the reachable class that
/// shows the fewest nodes so far, and is the one that brings in the fewest new classes.
fn choose_nodes(classes: &[Vec<Node>]) -> Vec<ClassBox<'_>> {
    let mut shown: Vec<Vec<&Node>> = classes.iter().map(|it| it.iter().filter(|node| node.chosen).collect()).collect();
    let mut reachable: Vec<usize> =
        (0..classes.len()).filter(|&class| class == 0 || !shown[class].is_empty()).collect();
    let is_small = classes.iter().map(Vec::len).sum::<usize>() <= 2 * MAX_ALTERNATIVES;
    let alternatives = if is_small { 2 * MAX_ALTERNATIVES } else { MAX_ALTERNATIVES };
    for _ in 0..alternatives {
        let open = reachable.iter().copied().filter(|&class| shown[class].len() < classes[class].len());
        let Some(class) = open.min_by_key(|&class| shown[class].len()) else { break };
        let hidden = classes[class].iter().filter(|node| !shown[class].iter().any(|it| std::ptr::eq(*it, *node)));
        let Some(node) = hidden.min_by_key(|node| node.children.iter().filter(|it| !reachable.contains(it)).count())
        else {
            break;
        };
        shown[class].push(node);
        for &child in &node.children {
            crate::intern(&mut reachable, child);
        }
    }
    let class_box = |class: usize| {
        let nodes = std::mem::take(&mut shown[class]);
        let left_out = classes[class].len() - nodes.len();
        let letters = nodes.iter().map(|node| label(node).width()).max()?;
        let width = letters.max(if left_out > 0 { 11 } else { 3 }) * LETTER + 2 * PAD + 14;
        Some(ClassBox { class, nodes, left_out, width, ..ClassBox::default() })
    };
    (0..classes.len()).filter_map(class_box).collect()
}

/// Puts each class to the right of all that use it, except along the edges that close a cycle.
fn assign_columns(boxes: &mut [ClassBox], box_of: &[Option<usize>]) {
    let mut edges = Vec::new();
    for (user, class_box) in boxes.iter().enumerate() {
        let children = class_box.nodes.iter().flat_map(|node| &node.children);
        edges.extend(children.filter_map(|&class| Some((user, box_of[class]?))));
    }
    let graph = DiGraph::<(), (), usize>::from_edges(edges);
    let mut search = DfsPostOrder::empty(&graph);
    let mut post_order: Vec<NodeIndex<usize>> = Vec::new();
    for start in graph.node_indices() {
        search.move_to(start);
        post_order.extend((&mut search).iter(&graph));
    }
    // In reverse post-order, only an edge that closes a cycle leads to a class that has had its turn.
    while let Some(user) = post_order.pop() {
        for child in graph.neighbors(user).filter(|child| post_order.contains(child)) {
            boxes[child.index()].column = boxes[child.index()].column.max(boxes[user.index()].column + 1);
        }
    }
}

/// Positions the boxes column by column, each as near as it can be to the mean height of the nodes that use it. Gives
/// the width and height of the drawing.
fn arrange(boxes: &mut [ClassBox], box_of: &[Option<usize>]) -> (usize, usize) {
    let (mut x, mut height) = (2, 0);
    // For each box, the heights at which the edges to it start.
    let mut edge_heights: Vec<Vec<usize>> = vec![Vec::new(); boxes.len()];
    for column in 0..=boxes.iter().map(|class_box| class_box.column).max().unwrap_or(0) {
        let mut members: Vec<usize> = (0..boxes.len()).filter(|&at| boxes[at].column == column).collect();
        members.sort_by_key(|&at| mean(&edge_heights[at]));
        // An edge that passes this column gets a lane, so that it does not seem to end at a box here.
        let passing = (0..boxes.len()).filter(|&at| boxes[at].column > column);
        let mut lanes: Vec<usize> = passing.flat_map(|at| edge_heights[at].clone()).collect();
        lanes.sort_unstable();
        lanes.dedup();
        lanes.truncate(MAX_LANES);
        let mut y = 2;
        for &at in &members {
            let class_box = &mut boxes[at];
            y = y.max(mean(&edge_heights[at]).saturating_sub(class_box.height() / 2));
            for &lane in &lanes {
                if (y.saturating_sub(PAD)..y + class_box.height() + PAD).contains(&lane) {
                    y = lane + 2 * PAD;
                }
            }
            class_box.x = x;
            class_box.y = y;
            y += class_box.height() + CLASS_GAP;
        }
        for class_box in members.iter().map(|&at| &boxes[at]) {
            for (row, node) in class_box.nodes.iter().enumerate() {
                for at in node.children.iter().filter_map(|&child| box_of[child]) {
                    edge_heights[at].push(class_box.middle_of(row));
                }
            }
        }
        x += members.iter().map(|&at| boxes[at].width).max().unwrap_or(0) + COLUMN_GAP;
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

/// An edge as SVG. It runs straight to the gap before the target's column, and then curves. An edge that closes a cycle
/// loops back to the target's heading.
fn edge(from: &ClassBox, row: usize, to: &ClassBox, chosen: bool) -> String {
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

impl ClassBox<'_> {
    fn height(&self) -> usize {
        HEAD + self.nodes.len() * ROW + PAD / 2
    }

    fn middle_of(&self, row: usize) -> usize {
        self.y + HEAD + row * ROW + (ROW - 3) / 2
    }

    fn draw(&self) -> String {
        let (ClassBox { x, y, width, .. }, height) = (self, self.height());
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
