//! The leaf builtins: Rust code that never calls back into the VM.
//!
//! The VM has already forked on a callable in a data parameter and checked the function parameters. It passes only the
//! arguments that were given, at least the required ones, and it gives each fault its place. Results that are all ints,
//! all floats or all bools are stored flat.

mod arguments;
mod arrays;
mod characters;
mod conditions;
mod dates;
mod decimal;
mod effects;
mod grids;
mod groups;
mod heaps;
mod masks;
mod matrices;
#[cfg(test)]
mod models;
mod numbers;
mod paths;
mod patterns;
mod pieces;
mod radix;
mod readers;
mod records;
mod reductions;
mod regex_cache;
mod search;
mod selection;
mod sort_keys;
mod sorting;
mod statistics;
mod stencils;
mod strings;
mod undo;
mod window_sums;

pub use conditions::not_a_condition;
pub use effects::{BuiltinContext, BuiltinState, ClosedWorld, Host, interpolate};
pub use readers::load;

use crate::code::Builtin;
use crate::data::Format;
use crate::diagnostic::Fault;
use crate::runtime::{Heap, Rope, Value, compare, display, sum};
use crate::scalar::Binary;
use arguments::Call;
use characters::rejoining;

type Outcome = Result<Value, Fault>;

/// Runs a builtin whose form is `Leaf`.
#[inline]
pub fn call(builtin: Builtin, args: &[Value], cx: &mut BuiltinContext) -> Outcome {
    let call = &Call { heap: cx.heap, builtin, args };
    match leaf(builtin).expect("the VM runs loops and derived builtins itself") {
        Leaf::Pure(run) => run(call),
        Leaf::InContext(run) => run(call, cx),
    }
}

/// The builtin, if it is a leaf that needs nothing but the heap.
pub fn pure(builtin: Builtin) -> Option<Pure> {
    if let Leaf::Pure(run) = leaf(builtin)? { Some(Pure { builtin, run }) } else { None }
}

#[derive(Clone, Copy)]
pub struct Pure {
    builtin: Builtin,
    run: fn(&Call) -> Outcome,
}

impl Pure {
    #[inline(always)]
    pub fn call(self, heap: &Heap, args: &[Value]) -> Outcome {
        (self.run)(&Call { heap, builtin: self.builtin, args })
    }
}

#[derive(Clone, Copy)]
enum Leaf {
    Pure(fn(&Call) -> Outcome),
    InContext(fn(&Call, &mut BuiltinContext) -> Outcome),
}

#[inline]
fn leaf(builtin: Builtin) -> Option<Leaf> {
    static LEAVES: [Option<Leaf>; Builtin::ALL.len()] = {
        let (mut leaves, mut index) = ([None; Builtin::ALL.len()], 0);
        while index < leaves.len() {
            leaves[index] = implementation(Builtin::ALL[index]);
            index += 1;
        }
        leaves
    };
    LEAVES[builtin as usize]
}

const fn implementation(builtin: Builtin) -> Option<Leaf> {
    use Builtin as B;
    use Leaf::{InContext, Pure};
    Some(match builtin {
        B::Round => Pure(numbers::round),
        _ if builtin.prim().is_some() => Pure(numbers::primitive),
        B::Int | B::Float => Pure(numbers::convert),
        _ if builtin.mask_op().is_some() => Pure(masks::operator),
        B::PutBack => Pure(undo::put_back),
        B::OfKind => Pure(undo::of_kind),
        B::Unflatten => Pure(undo::unflatten),
        B::Factor => Pure(undo::factor),
        B::AsMany => Pure(undo::as_many),
        B::CannotUndo => Pure(undo::refuse),
        B::Keep => Pure(|call| rejoining(call, masks::keep)),
        B::Where => Pure(masks::positions),
        B::FieldOrNone => Pure(records::field_or_none),
        B::MulMod | B::PowMod => Pure(numbers::modular),

        B::Range => Pure(arrays::range),
        B::Repeat => Pure(arrays::repeat),
        B::Present => Pure(arrays::present),
        B::Zip => Pure(arrays::zip),
        B::Enumerate => Pure(arrays::enumerate),
        B::Reverse => Pure(arrays::reverse),
        B::Rotate => Pure(paths::rotate),
        B::Flatten => Pure(matrices::flatten),
        B::Transpose => Pure(matrices::transpose),
        B::CanMultiply => Pure(matrices::can_multiply),
        B::Products => Pure(matrices::products),
        B::Outer => Pure(matrices::outer),
        B::Select => Pure(arrays::select),
        B::Append => Pure(|call| Ok(call.array(0)?.append(call.heap, call.args[1])?.into())),
        B::Set => Pure(paths::set),
        B::PartitionMarked => Pure(|call| rejoining(call, arrays::partition)),

        B::First => Pure(|call| pieces::end(call, |_| 0)),
        B::Last => Pure(|call| pieces::end(call, |len| len.wrapping_sub(1))),
        B::Take => Pure(|call| pieces::part(call, 0..call.count(1)?)),
        B::Skip => Pure(|call| pieces::part(call, call.count(1)?..usize::MAX)),
        B::Slice => Pure(pieces::slice),
        B::TakeLast => Pure(|call| pieces::part(call, pieces::start_of_last(call)?..usize::MAX)),
        B::SkipLast => Pure(|call| pieces::part(call, 0..pieces::start_of_last(call)?)),
        B::Windows => Pure(pieces::windows),
        B::Chunks => Pure(pieces::chunks),
        B::RunsKeyed => Pure(pieces::runs),
        B::RunLengths => Pure(pieces::run_lengths),
        B::Combinations => Pure(|call| rejoining(call, pieces::combinations)),
        B::Permutations => Pure(|call| rejoining(call, pieces::permutations)),

        B::Shape => Pure(grids::shape),
        B::Reshape => Pure(grids::reshape),
        B::Indices => Pure(grids::indices),
        B::At => Pure(paths::at),
        B::Padded => Pure(stencils::padded),
        B::IsIntGrid => Pure(|call| Ok(window_sums::is_int_grid(call).into())),
        B::WindowSums => Pure(window_sums::window_sums),

        B::Len => Pure(reductions::len),
        B::Sum => Pure(|call| sum::of_array(call.heap, false, call.array(0)?)),
        B::Mean => Pure(|call| sum::of_array(call.heap, true, call.array(0)?)),
        B::Product => Pure(reductions::product),
        B::Median => Pure(statistics::median),
        B::Quantile => Pure(statistics::quantile),
        B::Stdev => Pure(statistics::stdev),
        B::Minimum => Pure(|call| reductions::extreme(call, || Binary::Min)),
        B::Maximum => Pure(|call| reductions::extreme(call, || Binary::Max)),
        B::ContainsIndexed => Pure(reductions::contains_indexed),
        B::Contains => Pure(reductions::contains),

        B::Sort => Pure(|call| rejoining(call, sorting::sort)),
        B::Grade => Pure(sorting::grade),
        B::SortKeyed => Pure(|call| rejoining(call, |call| sort_keys::with_listed_keys(call, sorting::sort_keyed))),
        B::SortPart => Pure(|call| selection::sorted_part(call, call.array(0)?, 1)),
        B::SortKeyedPart => Pure(|call| {
            sort_keys::with_listed_keys(call, |call| {
                selection::sorted_part(call, call.answers(call.array(0)?.len())?, 2)
            })
        }),
        B::Unique => Pure(|call| rejoining(call, |call| groups::unique(call, call.array(0)?.into()))),
        B::UniqueKeys => Pure(|call| groups::unique(call, groups::keys_at(call, 0)?)),
        B::Tally => Pure(|call| groups::tally(call, characters::keys(call)?)),
        B::TallyKeys => Pure(|call| groups::tally(call, groups::keys_at(call, 0)?)),
        B::Groups => Pure(groups::groups),
        B::ReduceGroups => Pure(groups::reduce),
        B::GroupKeyed => Pure(groups::group),
        B::IndexKeyed => Pure(groups::index),
        B::JoinKeyed => Pure(groups::join),
        B::JoinSides => Pure(groups::join_sides),
        B::HeapPush => Pure(heaps::push),
        B::HeapPop => Pure(heaps::pop),

        B::FromEntries => Pure(records::from_entries),
        B::Dict => Pure(records::dict),
        B::Keys => Pure(|call| records::listed(call, |key, _| key)),
        B::Values | B::ValuesToMap => Pure(|call| records::listed(call, |_, value| value)),
        B::Entries => Pure(records::entries),
        B::Has => Pure(records::has),
        B::Get => Pure(records::get),
        B::Put => Pure(records::put),
        B::Remove => Pure(records::remove),
        B::OnlyFields => Pure(records::only_fields),
        B::WithValues => Pure(records::with_values),

        B::Str => Pure(strings::str),
        B::Repr => Pure(|call| call.new_str(&display::repr(call.heap, call.args[0])?)),
        B::Fixed => Pure(strings::fixed),
        B::Split => {
            Pure(|call| if call.args[0].as_array().is_some() { pieces::split(call) } else { strings::split(call) })
        }
        B::Join => InContext(strings::join),
        B::Lines => Pure(strings::lines),
        B::Words => Pure(strings::words),
        B::Chars => Pure(|call| Ok(characters::of(call, call.string(0)?)?.into())),
        B::CountCharacter => Pure(strings::count_character),
        B::Trim => Pure(strings::trim),
        B::Lower => Pure(|call| strings::changed_case(call, u8::to_ascii_lowercase, str::to_lowercase)),
        B::Upper => Pure(|call| strings::changed_case(call, u8::to_ascii_uppercase, str::to_uppercase)),
        B::Replace => Pure(strings::replace),
        B::StartsWith => Pure(|call| strings::has_at(call, |_| 0)),
        B::EndsWith => Pure(|call| strings::has_at(call, |spare| spare)),
        B::PadLeft => Pure(|call| strings::pad(call, |_| 0)),
        B::PadRight => Pure(|call| strings::pad(call, str::len)),
        B::Ord => Pure(strings::ord),
        B::Chr => Pure(strings::chr),
        B::Matches => InContext(patterns::matches),
        B::FindAll => InContext(patterns::find_all),
        B::ReplacePattern => InContext(patterns::replace),

        B::DaysBetween => Pure(dates::days_between),
        B::ShiftDate => Pure(dates::shift_date),
        B::Weekday => Pure(dates::weekday),

        B::ParseJson => InContext(readers::parse_json),
        B::ParseCsv => InContext(readers::parse_csv),
        B::ToJson => Pure(|call| call.new_str(&crate::data::to_json(call.heap, call.args[0])?)),
        B::ToCsv => Pure(effects::to_csv),
        B::ReadText => InContext(|call, cx| readers::read(call, cx, Format::Text)),
        B::ReadLines => InContext(|call, cx| readers::read(call, cx, Format::Lines)),
        B::ReadJson => InContext(|call, cx| readers::read(call, cx, Format::Json)),
        B::ReadCsv => InContext(|call, cx| readers::read(call, cx, Format::Csv)),

        B::Type => Pure(|call| call.new_str(call.args[0].name_of_type(call.heap))),
        B::Arity => Pure(|call| Ok(i64::from(call.callable(0)?.arity().required).into())),
        B::Beside => {
            Pure(|call| Ok(Rope::beside(call.heap, call.callable(0)?, call.callable(1)?, call.callable(2)?)?.into()))
        }
        B::Print => InContext(|call, cx| effects::print(call.args, cx, |host, line| host.print(line))),
        B::Eprint => InContext(|call, cx| effects::print(call.args, cx, |host, line| host.eprint(line))),
        B::Assert => Pure(effects::assert),
        B::Fail => Pure(|call| Err(effects::failure(call.heap, call.args[0]))),
        B::Clock => InContext(|_, cx| Ok(cx.host.clock().into())),
        B::Args => InContext(effects::args),

        B::NeedArray => Pure(|call| call.length(0).map(|_| call.args[0])),
        B::NeedCount => Pure(|call| call.count(0).map(|_| call.args[0])),
        B::Unchanged => Pure(|call| Ok(compare::same(call.heap, call.args[0], call.args[1])?.into())),
        B::IsArrayOf => Pure(reductions::is_array_of),
        B::IsFn => Pure(|call| Ok(call.args[0].is_callable().into())),
        // A test checks that these are just the loops and the derived builtins.
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::{BuiltinForm, Constant, Substitution, TypeSet};
    use crate::diagnostic::ErrorKind;

    #[test]
    fn just_the_leaves_are_implemented_here() {
        for &builtin in Builtin::ALL {
            assert_eq!(leaf(builtin).is_some(), builtin.form() == BuiltinForm::Leaf, "{builtin:?}");
            assert!(builtin.can_fold() || pure(builtin).is_none(), "{builtin:?}");
        }
    }

    /// The checker and the optimizer take a row's word for what a string gives.
    #[test]
    fn a_leaf_gives_strings_for_a_string_if_its_row_says_so() {
        let heap = Heap::default();
        let (one, yes) = (Constant::Int(1), Constant::Bool(true));
        let arrays = [&one, &yes].map(|it| Constant::Array(vec![it.clone(); 2].into()));
        let others = [&one, &yes, &arrays[0], &arrays[1], &Constant::Str("a".into())];
        for &builtin in Builtin::ALL.iter().filter(|it| it.keeps_kind() || it.gives_pieces()) {
            let Some(leaf) = pure(builtin) else { continue };
            let try_with = |second: &Constant, third: &Constant| {
                let arguments = [&Constant::Str("éa".into()), second, third].map(|it| Value::of_constant(&heap, it));
                leaf.call(&heap, &arguments[..builtin.signature().required as usize]).ok()
            };
            let result = others.iter().find_map(|second| others.iter().find_map(|third| try_with(second, third)));
            let piece = |pieces: Value| pieces.as_array()?.get(&heap, 0);
            let text = if builtin.gives_pieces() { result.and_then(piece) } else { result };
            assert!(text.and_then(Value::as_str).is_some(), "{builtin:?}");
        }
    }

    /// The optimizer drops and moves calls on the strength of that column.
    #[test]
    fn a_leaf_succeeds_on_the_types_that_it_is_total_on() {
        use Constant::{Array, Bool, Float, Int, Str};
        let heap = Heap::default();
        let mut samples =
            vec![Constant::None, Bool(true), Str("".into()), Str(" ß\n".into()), Array(Vec::new().into())];
        samples.extend([i64::MIN, -1, 0].map(Int));
        samples.extend([f64::NAN, f64::INFINITY, -0.0, 1e300].map(Float));
        samples.extend(samples.clone().into_iter().map(|sample| Array(vec![sample; 2].into())));
        for &builtin in Builtin::ALL {
            let (Some(leaf), Some(types)) = (pure(builtin), builtin.total_on()) else { continue };
            let of_type = |ty| {
                let fits = |it: &&Constant| Substitution::UNKNOWN.resolve(ty).contains(TypeSet::of_constant(it));
                samples.iter().filter(fits).map(|sample| Value::of_constant(&heap, sample)).collect::<Vec<_>>()
            };
            for first in of_type(&types[0]) {
                for last in of_type(&types[types.len() - 1]) {
                    let mut arguments = vec![first; types.len()];
                    arguments[1..].fill(last);
                    let kind = leaf.call(&heap, &arguments).err().map(|fault| fault.kind);
                    assert!(matches!(kind, None | Some(ErrorKind::Limit)), "{builtin:?} of {first:?} and {last:?}");
                }
            }
        }
    }
}
