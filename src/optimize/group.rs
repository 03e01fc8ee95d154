//! Gathers what is left of each pipeline into one `fused` word.
//!
//! A region is read from first to last. A node that can be a part of a loop joins the groups that make its arrays, or
//! the one that already reads them. A group stays open, and so moves later, until something needs one of its values
//! or a barrier comes. The word means its members in their order, so grouping changes nothing but the speed.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::emit::{EmitMode, emit};
use super::facts::{Facts, Kinds, SideEffect};
use super::graph::{Graph, Node, NodeId, NodeOp, Region, Uses};
use crate::code::{Builtin, BuiltinType, Constant, Function, Fused, LoopRole, Word};

/// The most members of one group, well within what a plan holds.
const MAX_MEMBERS: usize = 1000;
/// The most nodes inside an `if` that are searched for uses of open groups.
const MAX_SEARCHED: usize = 200;

/// Two stages of a pipeline that stay in different loops.
pub struct Refusal {
    /// Each with its word, which its node may have lost to a `fused` one.
    pub producer: (NodeId, Word),
    pub consumer: (NodeId, Word),
    pub reason: Reason,
}

#[derive(Clone, Copy)]
pub enum Reason {
    /// This node has an effect, or may have one, which has to keep its turn.
    Order(NodeId),
    /// This node needs the whole array, or a result of the whole pass.
    Needed(NodeId),
    /// One side has been filtered and the other has not.
    OutOfStep,
    TooLong,
}

/// Groups the pipelines of a pruned graph. It tells `refused` of the stages that it has to keep apart.
pub fn group(graph: &mut Graph, uses: &Uses, refused: &mut dyn FnMut(&Graph, Refusal)) {
    graph.for_each_region(&mut |graph, region| {
        if region.nodes.iter().filter(|&&id| role(&graph[id]).is_some()).nth(1).is_some() {
            let mut grouper = Grouper { graph, uses, refused: &mut *refused, state: State::default() };
            region.nodes = grouper.region(region);
        }
    });
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Stage(LoopRole),
    /// Arithmetic that may meet arrays.
    Elementwise,
}

const SINK: Role = Role::Stage(LoopRole::Sink);

fn role(node: &Node) -> Option<Role> {
    if crate::fusion::is_elementwise(node.word()?) {
        return node.facts.ty.may_be(Kinds::ARRAY).then_some(Role::Elementwise);
    }
    node.columns().role_with(node.operands.len()).map(Role::Stage)
}

/// Whether a node gives an array that a loop can take element by element.
pub fn gives_stream(node: &Node) -> bool {
    role(node).is_some_and(|role| role != SINK && (role != Role::Elementwise || is_surely_array(node)))
}

fn is_surely_array(node: &Node) -> bool {
    node.facts.ty.is(Kinds::ARRAY | Kinds::FN)
}

#[derive(Default)]
struct Group {
    /// Each with its position in the region.
    members: Vec<(usize, NodeId)>,
    /// Pure nodes that use its results, and wait for it.
    followers: Vec<(usize, NodeId)>,
    /// The stored arrays that it reads.
    sources: Vec<NodeId>,
    /// Whether a member may end the loop early, which it cannot when it shares the loop.
    may_stop: bool,
}

#[derive(Default)]
struct State {
    done: Vec<NodeId>,
    /// `None` once closed, or merged into another.
    groups: Vec<Option<Group>>,
    first_open: usize,
    /// The open group that each member or follower is in.
    group_of: FxHashMap<NodeId, usize>,
    /// For each member that gives elements: the last filtering stage that they passed.
    streams: FxHashMap<NodeId, Option<NodeId>>,
    /// The last group to read each stored array.
    readers: FxHashMap<NodeId, usize>,
    /// The open group with a member that may have effects. No other is open beside it.
    impure: Option<(usize, NodeId)>,
    /// Why the group of each stream was closed.
    closed: FxHashMap<NodeId, (Word, Reason)>,
}

struct Grouper<'a> {
    graph: &'a mut Graph,
    uses: &'a Uses,
    refused: &'a mut dyn FnMut(&Graph, Refusal),
    state: State,
}

impl Grouper<'_> {
    fn region(&mut self, region: &Region) -> Vec<NodeId> {
        let roles = self.roles(region);
        for (position, (&id, role)) in region.nodes.iter().zip(roles).enumerate() {
            let reads_stream = self.graph[id].operands.first().is_some_and(|it| self.state.streams.contains_key(it));
            match role {
                Some(role) if reads_stream || !self.graph[id].columns().is_instant => {
                    self.add_member(position, id, role)
                }
                // A call in tail position has to stay last.
                _ => self.add_other(position, id, region.results.contains(&id)),
            }
        }
        self.close_all(None, Reason::TooLong);
        std::mem::take(&mut self.state.done)
    }

    /// Arithmetic has a role only if it surely works on arrays, or feeds something that wants one.
    fn roles(&self, region: &Region) -> Vec<Option<Role>> {
        let mut wanted: FxHashSet<NodeId> = FxHashSet::default();
        let role_of = |&id: &NodeId| {
            let node = &self.graph[id];
            let role = role(node)
                .filter(|&role| role != Role::Elementwise || is_surely_array(node) || wanted.contains(&id))?;
            wanted.extend(inputs(node, role));
            Some(role)
        };
        let mut roles: Vec<Option<Role>> = region.nodes.iter().rev().map(role_of).collect();
        roles.reverse();
        roles
    }

    fn add_other(&mut self, position: usize, id: NodeId, is_result: bool) {
        let node = &self.graph[id];
        let is_light =
            node.side_effect == SideEffect::Total && (node.facts.is_callable() || node.facts.ty.is(Kinds::SIMPLE));
        if node.is_barrier() || is_result || (self.state.impure.is_some() && !is_light) {
            let first = match self.state.impure {
                Some((_, member)) if !node.is_barrier() => member,
                _ => id,
            };
            self.close_all(None, Reason::Order(first));
        } else if !self.state.group_of.is_empty() {
            let may_wait = node.leaves() == 1 && !node.has_parts() && self.state.impure.is_none();
            match self.groups_used_by(id) {
                Some(used) if used.len() == 1 && may_wait => {
                    self.state.group_of.insert(id, used[0]);
                    return self.open(used[0]).followers.push((position, id));
                }
                Some(used) => used.into_iter().for_each(|group| self.close(group, Reason::Needed(id))),
                None => self.close_all(None, Reason::Needed(id)),
            }
        }
        self.state.done.push(id);
    }

    /// The open groups whose values a node uses, or `None` if that takes long to find out.
    fn groups_used_by(&self, id: NodeId) -> Option<Vec<usize>> {
        let (mut used, mut waiting, mut searched) = (Vec::new(), vec![id], 0);
        while let Some(next) = waiting.pop() {
            let node = &self.graph[next];
            let results = node.regions.iter().flat_map(|region| &region.results);
            used.extend(node.operands.iter().chain(results).filter_map(|value| self.state.group_of.get(value)));
            searched += node.regions.iter().map(|region| region.nodes.len()).sum::<usize>();
            if searched > MAX_SEARCHED {
                return None;
            }
            waiting.extend(node.regions.iter().flat_map(|region| &region.nodes));
        }
        used.sort_unstable();
        used.dedup();
        Some(used)
    }

    fn add_member(&mut self, position: usize, id: NodeId, role: Role) {
        let node = self.graph[id].clone();
        let inputs = inputs(&node, role);
        for (index, operand) in node.operands.iter().enumerate() {
            let streams = index < inputs.len() && self.state.streams.contains_key(operand);
            if !streams && let Some(&group) = self.state.group_of.get(operand) {
                self.close(group, Reason::Needed(*operand));
            }
        }
        self.close_what_cannot_join(id, &node, inputs);

        let mut joined: Vec<usize> =
            inputs.iter().filter_map(|input| self.state.group_of.get(input).copied()).collect();
        let is_stored = |input: &&NodeId| {
            !self.state.streams.contains_key(input) && self.graph[**input].facts.ty.may_be(Kinds::ARRAY)
        };
        let stored: Vec<NodeId> = inputs.iter().filter(is_stored).copied().collect();
        if joined.is_empty()
            && !node.is_barrier()
            && self.state.impure.is_none()
            && !node.columns().stops_early
            && (role != Role::Elementwise || is_surely_array(&node))
        {
            joined.extend(self.reader_of(&stored));
        }
        let group = self.merge(&joined);
        if node.is_barrier() || self.state.impure.is_some() {
            let first = self.state.impure.map_or(id, |(_, member)| member);
            self.close_all(Some(group), Reason::Order(first));
        }
        for &producer in inputs {
            if let (Some((word, reason)), Some(own)) = (self.state.closed.get(&producer).cloned(), node.word()) {
                (self.refused)(self.graph, Refusal { producer: (producer, word), consumer: (id, own.clone()), reason });
            }
        }

        let upstream = inputs.iter().find_map(|input| *self.state.streams.get(input)?);
        if role != SINK {
            let filters = role == Role::Stage(LoopRole::Filter) && !self.is_source(&node);
            self.state.streams.insert(id, if filters { Some(id) } else { upstream });
        }
        self.state.readers.extend(stored.iter().map(|&array| (array, group)));
        self.state.group_of.insert(id, group);
        let open = self.open(group);
        open.members.push((position, id));
        open.sources.extend(stored);
        if role == Role::Stage(LoopRole::Source) {
            open.sources.push(id);
        }
        open.may_stop |= node.columns().stops_early;
        if node.side_effect == SideEffect::Effect {
            self.close(group, Reason::Order(id));
        } else if node.is_barrier() {
            self.state.impure = Some((group, id));
        }
    }

    /// Closes the groups of those inputs that this node cannot share a loop with.
    fn close_what_cannot_join(&mut self, id: NodeId, node: &Node, inputs: &[NodeId]) {
        let is_array = |input: &&NodeId| {
            inputs.len() == 1
                || !self.graph[**input].facts.ty.may_be(Kinds::NUM)
                || role(node) != Some(Role::Elementwise)
        };
        let mut upstreams =
            inputs.iter().filter(is_array).map(|input| self.state.streams.get(input).copied().flatten());
        let first = upstreams.next();
        let in_step = upstreams.all(|upstream| Some(upstream) == first);
        for input in inputs {
            let Some(&group) = self.state.group_of.get(input) else { continue };
            let open = self.state.groups[group].as_ref().expect("members are in open groups");
            let inert = open.members.iter().all(|&(_, member)| self.graph[member].columns().is_inert);
            if node.side_effect == SideEffect::Effect && !inert || node.is_barrier() && !open.followers.is_empty() {
                self.close(group, Reason::Order(id));
            } else if !in_step && self.state.streams[input].is_some() {
                self.close(group, Reason::OutOfStep);
            } else if self.wants_stored_array(node, open) {
                self.close(group, Reason::Needed(id));
            } else if open.members.len() >= MAX_MEMBERS {
                self.close(group, Reason::TooLong);
            }
        }
    }

    /// Wide windows, and those of characters, are quicker of a stored array, where that is no longer than the group's input.
    fn wants_stored_array(&self, node: &Node, group: &Group) -> bool {
        const NARROW_WINDOW: i64 = 8;
        let is_narrow = |size: &NodeId| matches!(self.graph[*size].constant(), Some(Constant::Int(..=NARROW_WINDOW)));
        let mut members = group.members.iter().filter_map(|&(_, id)| self.graph[id].builtin());
        let reads_text = |member: Builtin| member.declaration().params[0].ty == BuiltinType::Str;
        node.columns().slices
            && (members.clone().any(reads_text) || !node.operands.get(1).is_some_and(is_narrow))
            && !members.any(|member| member.columns().expands)
    }

    /// `windows` of a stored array is a source of the loop, and no filtering stage.
    fn is_source(&self, node: &Node) -> bool {
        node.columns().slices && !self.state.streams.contains_key(&node.operands[0])
    }

    /// The open group that makes a whole pass over just this one array.
    fn reader_of(&self, stored: &[NodeId]) -> Option<usize> {
        let array = *stored.first().filter(|first| stored.iter().all(|other| other == *first))?;
        let group = *self.state.readers.get(&array)?;
        let open =
            self.state.groups[group].as_ref().filter(|open| !open.may_stop && open.members.len() < MAX_MEMBERS)?;
        let whole = |&(_, member): &(usize, NodeId)| !self.graph[member].columns().slices;
        (open.sources.iter().all(|&source| source == array) && open.members.iter().all(whole)).then_some(group)
    }

    fn open(&mut self, group: usize) -> &mut Group {
        self.state.groups[group].as_mut().expect("members are in open groups")
    }

    /// One group of all these, or a new one.
    fn merge(&mut self, groups: &[usize]) -> usize {
        let Some(&into) = groups.iter().min() else {
            self.state.groups.push(Some(Group::default()));
            return self.state.groups.len() - 1;
        };
        for &other in groups.iter().filter(|&&other| other != into) {
            let Some(other) = self.state.groups[other].take() else { continue };
            self.state.group_of.extend(other.members.iter().chain(&other.followers).map(|&(_, id)| (id, into)));
            let open = self.open(into);
            open.members.extend(other.members);
            open.followers.extend(other.followers);
            open.sources.extend(other.sources);
            open.may_stop |= other.may_stop;
        }
        into
    }

    fn close_all(&mut self, except: Option<usize>, reason: Reason) {
        let all = self.state.first_open..self.state.groups.len();
        all.clone().filter(|&group| Some(group) != except).for_each(|group| self.close(group, reason));
        self.state.first_open = except.unwrap_or(all.end);
    }

    fn close(&mut self, index: usize, reason: Reason) {
        let Some(mut group) = self.state.groups[index].take() else { return };
        self.state.impure.take_if(|(impure, _)| *impure == index);
        group.members.sort_unstable();
        group.followers.sort_unstable();
        for (_, id) in group.members.iter().chain(&group.followers) {
            self.state.group_of.remove(id);
            if let (Some(_), Some(word)) = (self.state.streams.remove(id), self.graph[*id].word()) {
                self.state.closed.insert(*id, (word.clone(), reason));
            }
        }
        let (members, after) = self.without_needless_sinks(&group);
        let loops = |&id: &NodeId| role(&self.graph[id]) != Some(Role::Elementwise) || is_surely_array(&self.graph[id]);
        if members.len() > 1 && members.iter().any(loops) {
            let word = fuse(self.graph, self.uses, &members);
            self.state.done.push(word);
        } else {
            self.state.done.extend(members);
        }
        self.state.done.extend(after.into_iter().chain(group.followers.iter().map(|&(_, id)| id)));
    }

    /// The members, and apart from them each `len`, `first` and `last` of an array that is stored anyway.
    fn without_needless_sinks(&self, group: &Group) -> (Vec<NodeId>, Vec<NodeId>) {
        let members = || group.members.iter().map(|&(_, id)| id);
        let is_pure = members().all(|id| self.graph[id].side_effect.is_pure());
        members().partition(|&id| {
            let node = &self.graph[id];
            let is_stored = |array: NodeId| {
                let inside = members().flat_map(|member| &self.graph[member].operands).filter(|&&it| it == array);
                self.uses[array.index()] as usize > inside.count()
            };
            !(is_pure && node.columns().is_instant && role(node) == Some(SINK) && is_stored(node.operands[0]))
        })
    }
}

/// The operands that a node may take element by element.
fn inputs(node: &Node, role: Role) -> &[NodeId] {
    match role {
        Role::Stage(LoopRole::Source) => &[],
        Role::Stage(_) => &node.operands[..node.builtin().map_or(0, Builtin::leading_arrays)],
        Role::Elementwise => &node.operands,
    }
}

/// Makes the word of these members. Those that are used outside it become its results.
fn fuse(graph: &mut Graph, uses: &Uses, members: &[NodeId]) -> NodeId {
    let (mut inner, mut operands) = (Graph::default(), Vec::new());
    // Each value's node in the inner graph, and how often the members use it.
    let mut copies: FxHashMap<NodeId, (NodeId, u32)> = FxHashMap::default();
    for &member in members {
        let mut node = graph[member].clone();
        for operand in &mut node.operands {
            let (copy, count) = copies.entry(*operand).or_insert_with(|| {
                let word = match &graph[*operand].op {
                    NodeOp::Atom(literal @ Word::Literal(_)) => literal.clone(),
                    _ => {
                        operands.push(*operand);
                        Word::param(operands.len() as u32 - 1)
                    }
                };
                (inner.atom(word, Facts::UNKNOWN), 0)
            });
            (*operand, *count) = (*copy, *count + 1);
        }
        let copy = inner.push(node);
        inner.body.nodes.push(copy);
        copies.insert(member, (copy, 0));
    }
    let (last, earlier) = members.split_last().expect("a group has members");
    let is_result = |member: &NodeId| member == last || uses[member.index()] > copies[member].1;
    let results: Vec<NodeId> = members.iter().copied().filter(is_result).collect();
    inner.body.results = results.iter().map(|result| copies[result].0).collect();

    let (side_effect, place) = (inner.risk_of(&inner.body), graph[*last].place.clone());
    let inner_uses = inner.prune();
    let body = emit(&inner, inner_uses, EmitMode::Draft);
    let function = Function {
        retc: results.len() as u32,
        place: place.clone(),
        ..Function::anonymous(operands.len() as u32, 0, body)
    };
    // If only the last member does anything, then nothing can tell that the stages take turns.
    let pure = side_effect.is_pure() || earlier.iter().all(|&member| graph[member].columns().is_inert);
    let word = Word::Fused(Arc::new(Fused { function: Arc::new(function), pure }));
    let node = Node::new(NodeOp::Word(word), operands, place, side_effect, graph[*last].facts.clone());
    if let [result] = results[..] {
        graph[result] = node;
        return result;
    }
    let whole = graph.push(node);
    for (index, &result) in (0..).zip(&results) {
        (graph[result].op, graph[result].operands) = (NodeOp::Part(index), vec![whole]);
    }
    whole
}
