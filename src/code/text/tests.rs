use super::*;
use crate::code::{Block, Constant, Dialect, Program};
use crate::diagnostic::{ErrorKind, Fault};
use crate::source::{Origin, Sources};

fn read(text: &str) -> Result<Program, Fault> {
    parse_program(&Sources::default().add("test.stk", text, Origin::User).unwrap())
}

#[test]
fn every_word_prints_as_it_was_written() {
    let lines = [
        r#"1 -2.5 1e-7 1e16 -0.0 inf -inf nan true none "a\n\"\u{1}é" [1, [2.0]] {a: 1, "b c": {}} -9223372036854775808"#,
        "$ $3 $0..3 $3.. $... arg(0) arg(1, 2) arg(2, 3) shared(1) shared(2..) rest local(0) set_local(1) set_global(2)",
        "dup drop swap over rot plus adjoin ge neg not extended(times, 4) index out discard return compose call cat seal",
        r#"field(a) field("_") interpolate(2) array(0) splice(_, ...) record(a, "1", [], ...) object(1, 2) fork"#,
        "unpack(2) unpack_rest(1) unpack_fields(x, y) check(x: [int(0..9)?; 3]) check(y: 4?) check(z: num(-0.5..inf))",
        "if([1], []) and([true]) or([false]) coalesce([1]) scope([1 return]) def(1) def(2, 3) apply(2)",
        "func([arg(0)], 1, 1) func([], fn(_, _?), 2, 3) func([], exact fn f(data, fn g, plain a: int, ...r: any): str, 1)",
        "invoke(0) invoke(2) feed(1) invoke(_, data, ..., data = _) thunk([], 0, 0) thunk([arg(1, 0)], 1, 1, [5, [6]])",
        "lazy(or, [arg(0)], 1, 1) fused(pure, [arg(0) dup], 1, 2) fused(guess, [1], 0, 1)",
        "sum range range(3) print print(0) neg(1) builtin(neg)",
    ];
    for line in lines {
        assert_eq!(parse_block(line).unwrap().to_string(), line);
    }
}

#[test]
fn no_word_hides_a_builtin() {
    for &builtin in Builtin::ALL {
        let words = [Word::Builtin(builtin, usual_count(builtin)), Word::Builtin(builtin, 9)];
        let block: Block = words.into_iter().chain([Word::BuiltinValue(builtin)]).collect();
        assert_eq!(parse_block(&block.to_string()), Ok(block));
    }
}

#[test]
fn other_spellings_read() {
    let block = parse_block("arg(0, 1) # a comment\n 1_000 0xff 1E3 if( [ ] , [ ] ) def(f@2)").unwrap();
    assert_eq!(block.to_string(), "arg(1) 1000 255 1000.0 if([], []) def(2)");
}

#[test]
fn a_program_prints_as_it_was_written() {
    let text = r#"# dollop stack code, format 1
.regular
.type 0 Shape
.type 1 Circle(r) <: Shape@0
.global 0 unit

.def 0 fn area(self: Circle@1): num [arg(0) field(r)]

.def 1 overloads "+"(area@0) else builtin(len)

.def 2 host 0 pure fn twice(x)

.def 3 fn() captures 1 leaves 2 [1 2]

1 object(Circle@1, 1) set_global(unit@0)
arg(2, unit@0) def("+"@1) apply(1)
"#;
    assert_eq!(listing(&read(text).unwrap()), text);
}

#[test]
fn only_plain_arithmetic_is_listed_bare() {
    assert_eq!(short_listing(&read(".regular 1 $ plus seal").unwrap()), "1 $ plus seal\n");
    assert!(short_listing(&read(".regular \"a\"").unwrap()).starts_with(HEADER));
}

#[test]
fn a_long_chain_of_branches_reads_back_in_linear_room() {
    let arm = |rest| Block::from_iter([Word::Literal(Constant::Bool(false)), Word::branch(Block::default(), rest)]);
    let main = (0..10_000).fold(Block::default(), |rest, _| arm(rest));
    let program = Program { dialect: Dialect::Regular, main, ..Program::default() };
    let text = listing(&program);
    assert!(text.len() < 2_000_000);
    assert!(read(&text).unwrap() == program);
}

#[test]
fn bad_text_is_refused_with_its_kind() {
    let nested = |depth| "scope([".repeat(depth) + &"])".repeat(depth);
    assert!(read(&nested(1000)).is_ok());
    let cases = [
        (&*nested(1001), ErrorKind::Limit),
        (&*"[".repeat(100_000), ErrorKind::Limit),
        ("func([], 4000000000, 1)", ErrorKind::Limit),
        ("$65536", ErrorKind::Limit),
        ("$2..1", ErrorKind::Placeholder),
        ("frobnicate", ErrorKind::Name),
        ("1 2 +", ErrorKind::Name),
        ("builtin(dup)", ErrorKind::Name),
        ("arg(3, 0)", ErrorKind::Stack),
        (".global 1 x", ErrorKind::Stack),
        ("# dollop stack code, format 2\n1", ErrorKind::Stack),
        ("dup(1)", ErrorKind::Syntax),
        ("array", ErrorKind::Syntax),
        ("if([1", ErrorKind::Syntax),
        ("1plus", ErrorKind::Syntax),
        ("9223372036854775808", ErrorKind::Syntax),
        ("\"a\\", ErrorKind::Syntax),
        ("{a: 1, a: 2}", ErrorKind::Syntax),
        ("func([], fn(a?, b), 1)", ErrorKind::Syntax),
        ("]", ErrorKind::Syntax),
    ];
    for (text, kind) in cases {
        assert_eq!(read(text).map(drop).map_err(|fault| fault.kind), Err(kind), "{text:.40}");
    }
}
