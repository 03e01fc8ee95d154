//! Turns grouping whose groups are only reduced into passes that gather no group.
//!
//! ```text
//! map(group_by(xs, key), g -> h(g.key, sum(map(g.items, f)), len(g.items)))
//! ```
//!
//! becomes, for an array that is not short,
//!
//! ```text
//! let [keys, ids] = _groups(_keys(xs, key))
//! let sums = _reduce_groups(ids, _keys(xs, f), "sum")
//! let lens = _reduce_groups(ids, xs, "len")
//! map(range(len(keys)), i -> h(keys[i], sums[i], lens[i]))
//! ```
//!
//! This is no rule, since it takes any number of reductions, which may share their maps.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::context::ProgramFacts;
use super::facts::{Facts, Kinds, SideEffect, TypeSet};
use super::graph::{Graph, MAX_COPIED_HEIGHT, Node, NodeId, NodeOp, Replacements, Uses};
use super::lambda::{Lambda, Setting};
use super::region_builder::RegionBuilder;
use crate::code::{Builtin, Constant, Entry, Frame, Function, Place, Signature, Word};

/// Up to this many elements, gathering the groups is quicker than a call for each reduction.
const SHORT: i64 = 64;

pub fn aggregate(graph: &mut Graph, uses: &Uses, context: &ProgramFacts) {
    // Where a rule has made a version, the code as written is left for what is no array.
    let mut rewritten = FxHashSet::default();
    let mut done = FxHashSet::default();
    graph.for_each_region(&mut |graph, region| {
        let mut nodes = Vec::with_capacity(region.nodes.len());
        for &id in &region.nodes {
            if id.index() < uses.len()
                && !done.contains(&id)
                && let Some(site) = Site::of(graph, uses, id, &nodes)
                && (site.has_keys || !rewritten.contains(&graph[id].place.span))
                && let Some(reads) = Reads::of(&site)
            {
                if site.has_keys {
                    rewritten.insert(graph[id].place.span);
                }
                done.insert(site.grouping);
                nodes.retain(|&node| node != site.grouping);
                graph[id] = site.version(&reads, &mut RegionBuilder { graph, context, nodes: &mut nodes });
            }
            nodes.push(id);
        }
        region.nodes = nodes;
    });
}

/// A `group_by` with a function, or a `map` over groups.
struct Site {
    root: NodeId,
    /// The same as `root` in the first case.
    grouping: NodeId,
    /// Whether it is a `_group`, whose operands are both `_keys` of `array`.
    has_keys: bool,
    array: NodeId,
    closure: NodeId,
    callback: Arc<Lambda>,
}

/// What the callback reads of its group, as nodes of its own graph.
#[derive(Default)]
struct Reads {
    keys: Vec<NodeId>,
    /// The elements, and the maps of them.
    streams: FxHashSet<NodeId>,
    reductions: Vec<NodeId>,
    /// What takes the group's record apart.
    unpacking: Vec<NodeId>,
}

impl Site {
    /// `earlier` are the nodes before it in its region.
    fn of(graph: &Graph, uses: &Uses, root: NodeId, earlier: &[NodeId]) -> Option<Site> {
        let (grouping, closure) = match (graph[root].builtin()?, &graph[root].operands[..]) {
            (Builtin::GroupBy, &[_, _, closure]) => (root, closure),
            (Builtin::Map | Builtin::Each, &[groups, closure]) if uses[groups.index()] == 1 => {
                let mut movable = earlier.iter().rev().take_while(|&&id| !graph[id].is_barrier());
                (*movable.find(|&&id| id == groups)?, closure)
            }
            _ => return None,
        };
        let (array, has_keys) = match (graph[grouping].builtin()?, &graph[grouping].operands[..]) {
            (Builtin::GroupBy, &[array, key, ref others @ ..]) if others.is_empty() == (grouping != root) => {
                graph[key].facts.is_callable().then_some((array, false))?
            }
            (Builtin::GroupKeyed, &[_, keys]) if graph[keys].builtin() == Some(Builtin::KeysOf) => {
                (graph[keys].operands[0], true)
            }
            _ => return None,
        };
        let NodeOp::Lambda(callback) = &graph[closure].op else { return None };
        let signature = &callback.code.signature;
        let is_simple = signature.is_plain()
            && signature.params.len() == 1
            && callback.height <= MAX_COPIED_HEIGHT
            && !callback.graph.body.nodes.iter().any(|&id| callback.graph[id].is_barrier());
        let is_worth_it = !graph[root].is_barrier() && graph[array].facts.bounds.length.high > SHORT;
        (is_simple && is_worth_it).then(|| Site {
            root,
            grouping,
            has_keys,
            array,
            closure,
            callback: callback.clone(),
        })
    }

    /// The node that takes the root's place: a test of the array's length, with the code as written on its other side.
    fn version(&self, reads: &Reads, builder: &mut RegionBuilder) -> Node {
        let test = builder.is_longer(self.array, Kinds::ARRAY, SHORT);
        let then = builder.region(|builder| self.passes(reads, builder));
        let otherwise = builder.region(|builder| {
            if self.grouping != self.root {
                builder.nodes.push(self.grouping);
            }
            builder.add(builder.graph[self.root].clone())
        });
        let root = &builder.graph[self.root];
        let node = Node::new(NodeOp::If, vec![test], Place::default(), SideEffect::Fallible, root.facts.clone());
        Node { regions: vec![then, otherwise], ..node }
    }

    fn passes(&self, reads: &Reads, builder: &mut RegionBuilder) -> NodeId {
        let (grouping, root) = (builder.graph[self.grouping].clone(), builder.graph[self.root].clone());
        let mut keys = grouping.operands[1];
        if !self.has_keys {
            keys = leaf(builder, Builtin::KeysOf, vec![self.array, keys], &grouping.place);
        }
        let groups = leaf(builder, Builtin::Groups, vec![keys], &grouping.place);
        let [keys, ids] = [0, 1].map(|index| {
            let index = builder.literal(Constant::Int(index));
            builder.add(Node::total(NodeOp::Word(Word::Index), vec![groups, index], Place::default(), any_array()))
        });

        let call = root.place.with_arguments([]);
        let captures = builder.graph[self.closure].operands.clone();
        let mut mover = Mover {
            site: self,
            builder,
            call,
            captures,
            copies: Replacements::default(),
            values: FxHashMap::default(),
        };
        let mut columns = vec![(reads.keys.clone(), keys)];
        for &reduction in &reads.reductions {
            columns.push((vec![reduction], mover.reduced(ids, grouping.operands[0], reduction)));
        }

        let mut closure = builder.graph[self.closure].clone();
        closure.operands.extend(columns.iter().map(|(_, array)| *array));
        let callback = self.indexing(reads, &columns, builder.context);
        let closure = builder.add(Node::closure(callback, closure.operands, closure.place));
        let count = builder.word(Word::LENGTH, vec![keys]);
        let indexes = builder.word(Word::Builtin(Builtin::Range, 1), vec![count]);
        leaf(builder, Builtin::Map, vec![indexes, closure], &root.place)
    }

    /// The callback as a function of the group's number. The readers of each of `columns` index a further capture.
    fn indexing(&self, reads: &Reads, columns: &[(Vec<NodeId>, NodeId)], context: &ProgramFacts) -> Arc<Lambda> {
        let (mut graph, mut captures) = (self.callback.graph.clone(), self.callback.setting.captures.clone());
        let int = Facts::of(TypeSet::of(Kinds::INT));
        let index = graph.atom(Word::param(0), int.clone());
        let (mut elements, mut replacements) = (Vec::new(), Replacements::default());
        for (readers, _) in columns {
            let column = graph.atom(Word::capture(captures.len() as u32), any_array());
            captures.push(any_array());
            let facts = readers.first().map_or(Facts::UNKNOWN, |&reader| graph[reader].facts.clone());
            let element =
                graph.push(Node::total(NodeOp::Word(Word::Index), vec![column, index], Place::default(), facts));
            replacements.extend(readers.iter().map(|&reader| (reader, element)));
            elements.push(element);
        }
        graph.replace(&replacements);
        // They have run by the time the callback does, so it need not run them for their faults.
        for &moved in reads.streams.iter().chain(&reads.unpacking).chain(replacements.keys()) {
            graph[moved].side_effect = SideEffect::Total;
        }
        graph.body.nodes.splice(0..0, elements.iter().copied());
        if self.grouping == self.root {
            let word = Word::Record(Arc::new(["key", "value"].map(|key| Entry::Key(key.into())).into()));
            let (fields, facts) = (vec![elements[0], graph.body.results[0]], Facts::of(TypeSet::of(Kinds::RECORD)));
            let record = graph.push(Node::total(NodeOp::Word(word), fields, Place::default(), facts));
            graph.body.nodes.push(record);
            graph.body.results = vec![record];
        }
        let head = Function { signature: Signature::plain(1), ..Function::clone(&self.callback.code) };
        Lambda::new(&head, graph, Setting { params: vec![int], captures, ..self.callback.setting.clone() }, context)
    }
}

impl Reads {
    /// `None` unless the callback reduces its group, and reads nothing else of it but the key.
    fn of(site: &Site) -> Option<Reads> {
        let Lambda { graph, uses, .. } = &*site.callback;
        let mut reads = Reads::default();
        let is_param = |id: NodeId| matches!(graph[id].op, NodeOp::Atom(Word::Arg(Frame::Params, _)));
        let is_record = |id: NodeId| is_param(id) && site.grouping != site.root;
        let always_run: FxHashSet<NodeId> = graph.body.nodes.iter().copied().collect();
        let scheduled: FxHashSet<NodeId> = graph.scheduled().into_iter().collect();
        let is_live = |id: &NodeId| uses[id.index()] > 0 || scheduled.contains(id);
        let live: Vec<NodeId> = graph.ids().filter(is_live).collect();
        for &id in &live {
            let node = &graph[id];
            let field = match (&node.op, &node.operands[..]) {
                _ if is_param(id) && !is_record(id) => "items",
                (NodeOp::Word(Word::Field(name)), &[record]) if is_record(record) => name,
                (NodeOp::Word(Word::UnpackFields(names)), &[record]) if is_record(record) => {
                    reads.unpacking.push(id);
                    names.iter().all(|name| matches!(&**name, "key" | "items")).then_some(())?;
                    continue;
                }
                (&NodeOp::Part(index), &[whole]) => match graph[whole].word() {
                    Some(Word::UnpackFields(names)) if is_record(graph[whole].operands[0]) => &names[index as usize],
                    _ => continue,
                },
                _ => continue,
            };
            match field {
                "key" => reads.keys.push(id),
                "items" => _ = reads.streams.insert(id),
                _ => return None,
            }
        }
        for &id in graph.body.nodes.iter().chain(live.iter().filter(|id| !always_run.contains(id))) {
            let node = &graph[id];
            let (Some(builtin), [stream, others @ ..]) = (node.builtin(), &node.operands[..]) else { continue };
            // The values of a `_group` may be in columns, which no callback can read.
            let is_movable = match *others {
                [] => always_run.contains(&id) || builtin == Builtin::Len,
                [f] => {
                    always_run.contains(&id) && builtin.callback().is_some() && !site.has_keys && is_invariant(graph, f)
                }
                _ => false,
            };
            if !reads.streams.contains(stream) || !is_movable {
                continue;
            } else if builtin.is_map() {
                reads.streams.insert(id);
            } else if builtin.columns().reduces_groups {
                reads.reductions.push(id);
            }
        }
        let is_moved = |id: &NodeId| {
            reads.streams.contains(id)
                || [&reads.reductions, &reads.keys, &reads.unpacking].iter().any(|it| it.contains(id))
        };
        let kept = live.iter().filter(|id| !is_moved(id)).flat_map(|&id| graph[id].children());
        let escapes =
            kept.chain(graph.body.results.iter().copied()).any(|id| is_param(id) || reads.streams.contains(&id));
        // A map that nothing reduces would lose its faults.
        let has_idle_map = reads.streams.iter().any(|&id| graph[id].builtin().is_some() && uses[id.index()] == 0);
        (!escapes && !has_idle_map && !reads.reductions.is_empty()).then_some(reads)
    }
}

/// Whether a node of the callback is a function that does not depend on the group.
fn is_invariant(graph: &Graph, function: NodeId) -> bool {
    let is_atom =
        |id: NodeId| matches!(&graph[id].op, NodeOp::Atom(word) if !matches!(word, Word::Arg(Frame::Params, _)));
    let node = &graph[function];
    let is_closure = matches!(node.op, NodeOp::Lambda(_)) && node.operands.iter().all(|&capture| is_atom(capture));
    node.facts.is_callable() && (is_atom(function) || is_closure)
}

/// Moves maps and reductions out of the callback.
struct Mover<'m, 'a, 'c> {
    site: &'m Site,
    builder: &'m mut RegionBuilder<'a, 'c>,
    /// The place from which the callback was called.
    call: Place,
    captures: Vec<NodeId>,
    copies: Replacements,
    /// For each map of the callback, and the builtin that it is written as, the map of all elements.
    values: FxHashMap<(NodeId, Builtin), NodeId>,
}

impl Mover<'_, '_, '_> {
    /// The array of what a reduction gives for each group.
    fn reduced(&mut self, ids: NodeId, elements: NodeId, reduction: NodeId) -> NodeId {
        let node = &self.site.callback.graph[reduction];
        let stream = if node.operands.len() == 1 { node.operands[0] } else { reduction };
        let values = self.mapped(elements, stream, Builtin::KeysOf);
        let name = node.builtin().expect("a reduction is a builtin").name();
        let (name, place) = (self.builder.literal(Constant::Str(name.into())), self.place_of(reduction));
        leaf(self.builder, Builtin::ReduceGroups, vec![ids, values, name], &place)
    }

    /// What a node of the callback makes of each of the elements.
    fn mapped(&mut self, elements: NodeId, stream: NodeId, map: Builtin) -> NodeId {
        let graph = &self.site.callback.graph;
        let (Some(_), &[inner, f]) = (graph[stream].builtin(), &graph[stream].operands[..]) else { return elements };
        if let Some(&known) = self.values.get(&(stream, map)) {
            return known;
        }
        let inner = crate::deep(|| self.mapped(elements, inner, Builtin::Map));
        let (f, place) = (self.builder.copy(graph, f, &self.captures, &mut self.copies), self.place_of(stream));
        *self.values.entry((stream, map)).or_insert(leaf(self.builder, map, vec![inner, f], &place))
    }

    fn place_of(&self, id: NodeId) -> Place {
        let callback = &self.site.callback;
        callback.graph[id].place.with_original(None).inlined_at(&self.call, callback.code.name.as_ref())
    }
}

/// A call of a pure builtin that gives an array.
fn leaf(builder: &mut RegionBuilder, builtin: Builtin, operands: Vec<NodeId>, place: &Place) -> NodeId {
    let word = NodeOp::Word(Word::Builtin(builtin, operands.len() as u32));
    builder.add(Node::new(word, operands, place.with_original(None), SideEffect::Fallible, any_array()))
}

fn any_array() -> Facts {
    Facts::of(TypeSet::array_of(TypeSet::ANY))
}
