//! `--to svg`, read back by an XML parser.

use roxmltree::{Document, Node};

use crate::support::Folder;

fn drawn(program: &str) -> String {
    let ran = Folder::new().dollop(&["eval", program, "--to", "svg"]);
    assert_eq!(ran.status, Some(0), "{program}: {}", ran.err);
    ran.out
}

fn named<'a>(image: &'a Document, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    image.descendants().filter(move |node| node.has_tag_name(name))
}

fn texts(image: &Document, name: &str) -> Vec<String> {
    named(image, name).map(|node| node.text().unwrap_or_default().to_owned()).collect()
}

fn number(node: Node, attribute: &str) -> f64 {
    node.attribute(attribute).unwrap().parse().unwrap()
}

/// The commands of the first series' path, each with its numbers.
fn curve(image: &Document) -> Vec<(char, Vec<f64>)> {
    let path = named(image, "path").find(|path| path.has_attribute("stroke-linecap")).unwrap().attribute("d").unwrap();
    let numbers =
        path.split(char::is_alphabetic).skip(1).map(|it| it.split(' ').map(|it| it.parse().unwrap()).collect());
    path.chars().filter(|it| it.is_alphabetic()).zip(numbers).filter(|(command, _)| *command != 'h').collect()
}

#[test]
fn the_shape_of_a_value_decides_what_is_drawn() {
    let titles = [
        ("[3, 1, 2]", "A line plot of 3 values"),
        ("[{t: 1, a: 5, b: 6}, {t: 2, a: 7}]", "A line plot of 2 values of a, b"),
        ("[{x: 2, y: 5}, {x: 1, y: 7}]", "A scatter plot of 2 values of y"),
        ("[{n: 2, name: \"a\"}]", "A bar chart of 1 value of n"),
        ("group_by([\"a\", \"a\", \"b\"], identity, len)", "A bar chart of 2 values of value"),
        ("{a: 1, b: 2}", "A bar chart of 2 values"),
        ("dict([[1, 5], [2, 6]])", "A bar chart of 2 values"),
        ("range(61) |> map({k: str($0), v: $0})", "A line plot of 61 values of v"),
        ("[[1, 2, 3], [4, 5, 6]]", "A picture of a matrix of 2 × 3"),
        ("[[[255, 0, 0]]]", "A picture of a matrix of 1 × 1"),
        ("[\"a\", \"b\"]", "A table"),
        ("[]", "A table"),
        ("7", "A table"),
    ];
    for (program, title) in titles {
        assert_eq!(texts(&Document::parse(&drawn(program)).unwrap(), "title"), [title], "{program}");
    }
}

#[test]
fn a_line_passes_through_its_values_and_breaks_at_a_gap() {
    let svg = drawn("[0, 10, none, 4, 6]");
    let image = Document::parse(&svg).unwrap();
    let points = curve(&image);
    assert_eq!(points.iter().map(|(command, _)| *command).collect::<String>(), "MLML");
    // A label's baseline lies 4 below its line.
    let level = |label| number(named(&image, "text").find(|it| it.text() == Some(label)).unwrap(), "y") - 4.0;
    for ((_, point), label) in points.iter().zip(["0", "10", "4", "6"]) {
        assert!((point[1] - level(label)).abs() < 0.11, "{label}");
    }
    let xs: Vec<f64> = points.iter().map(|(_, point)| point[0] - points[0].1[0]).collect();
    assert!((xs[2] - 3.0 * xs[1]).abs() < 0.5 && (xs[3] - 4.0 * xs[1]).abs() < 0.5);
}

#[test]
fn a_long_line_is_short_and_keeps_its_spike() {
    let svg = drawn("set(repeat(0, 200_000), 123_457, 10)");
    let image = Document::parse(&svg).unwrap();
    let top = number(named(&image, "text").find(|it| it.text() == Some("10")).unwrap(), "y") - 4.0;
    assert!(svg.len() < 40_000);
    assert!(curve(&image).iter().any(|(_, point)| point.last() == Some(&top)));
}

#[test]
fn bars_are_as_long_as_their_values_and_start_at_zero() {
    let svg = drawn("{a: 30, b: 10, c: -20}");
    let image = Document::parse(&svg).unwrap();
    let bars: Vec<_> = named(&image, "rect").skip(1).map(|bar| (number(bar, "x"), number(bar, "width"))).collect();
    let [a, b, c] = bars[..] else { panic!("{svg}") };
    assert!(a.0 == b.0 && (c.0 + c.1 - a.0).abs() < 0.2);
    assert!((a.1 - 3.0 * b.1).abs() < 0.3 && (c.1 - 2.0 * b.1).abs() < 0.3);
    assert_eq!(texts(&image, "text"), ["a", "30", "b", "10", "c", "-20"]);
}

#[test]
fn a_picture_has_a_pixel_for_each_cell() {
    let strokes = |program| {
        let svg = drawn(program);
        let image = Document::parse(&svg).unwrap();
        let paths = named(&image, "g").next().unwrap().children().filter(Node::is_element);
        paths
            .map(|it| format!("{} {}", it.attribute("stroke").unwrap(), it.attribute("d").unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(strokes("[[true, true, false], [false, true, false]]"), ["#22211e M0 0h2M1 1h1"]);
    assert_eq!(strokes("[[[255, 0, 0], [0, 16, 255]]]"), ["#0010ff M1 0h1", "#ff0000 M0 0h1"]);
    // The ends of the ramp, and nothing for a gap.
    assert_eq!(strokes("[[5, 9], [nan, 5]]"), ["#181640 M0 0h1M1 1h1", "#fcf0aa M1 0h1"]);
    // Pairs of cells become one pixel each, in the middle of the ramp.
    assert_eq!(strokes("[range(1024) % 2]"), ["#229896 M0 0h512"]);
}

#[test]
fn text_stays_text() {
    let hostile = r#""</text><script>&\"" ++ chr(1) ++ chr(65535)"#;
    for program in ["[s]", "[{name: s, n: 1}]", "[put({x: 1}, s, 2)]", "dict([[s, 1]])", "[put({}, s, s)]"] {
        let svg = drawn(&format!("let s = {hostile}; {program}"));
        let image = Document::parse(&svg).unwrap();
        assert_eq!(named(&image, "script").count(), 0);
        assert!(texts(&image, "text").iter().any(|text| text.starts_with("</text><script>&\"")), "{svg}");
    }
}

#[test]
fn extreme_numbers_give_finite_coordinates() {
    let numbers = ["nan, inf, -inf", "1e308, -1.7e308, 0", "5e-324, 0, 0", "0, 0, 0", "2 ^ 62, 2 ^ 62 + 1, 2 ^ 62"];
    let forms = ["xs", "[xs]", "[[xs]]", "map(xs, {x: $0, y: $0})", "map(xs, {k: \"a\", y: $0})"];
    for (numbers, form) in numbers.iter().flat_map(|numbers| forms.map(|form| (numbers, form))) {
        let svg = drawn(&format!("let xs = [{numbers}]; {form}"));
        let image = Document::parse(&svg).unwrap();
        let mut values = image.descendants().flat_map(|node| node.attributes()).map(|it| it.value());
        assert!(!values.any(|value| value.contains("NaN") || value.contains("inf")), "{svg}");
    }
}

#[test]
fn a_long_table_says_what_it_leaves_out() {
    let svg = drawn("range(300) |> map(str)");
    let cells = texts(&Document::parse(&svg).unwrap(), "text");
    assert_eq!(cells[199..], ["199", "the first 200 of 300 rows"]);
}

#[test]
fn a_function_is_refused() {
    let ran = Folder::new().dollop(&["eval", "[{f: abs}]", "--to", "svg"]);
    assert!(ran.status == Some(1) && ran.out.is_empty() && ran.err.starts_with("error[type]"), "{ran:?}");
}
