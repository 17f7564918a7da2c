"""The branching tree: which bound is proved for each node, and by which duals."""

from collections.abc import Iterator
from dataclasses import dataclass

from mssc_dist.model.task import Decision, Proof


@dataclass(eq=False)
class Node:
    """`bound` is the parent's until the node has `improved` on it."""

    parent: int | None = None
    decision: Decision | None = None
    bound: float = 0.0
    improved: bool = False
    proof: Proof | None = None
    children: tuple[int, ...] = ()


class Tree:
    """Nodes by id; the root is 0. Duals are large, so they are kept only on request."""

    def __init__(self, keep_proofs: bool) -> None:
        self.nodes = [Node()]
        self.keep_proofs = keep_proofs

    def prove(self, id: int, proof: Proof) -> None:
        node = self.nodes[id]
        if proof.bound <= node.bound:
            return
        node.bound, node.improved = proof.bound, True
        node.proof = proof if self.keep_proofs else None
        if node.parent is not None:
            parent = self.nodes[node.parent]
            if all(self.nodes[child].improved for child in parent.children):
                parent.proof = None

    def branch(self, id: int, decisions: list[Decision]) -> tuple[int, ...]:
        node = self.nodes[id]
        node.children = tuple(range(len(self.nodes), len(self.nodes) + len(decisions)))
        self.nodes += [Node(id, decision, node.bound) for decision in decisions]
        return node.children

    def decisions(self, id: int) -> tuple[Decision, ...]:
        path, node = [], self.nodes[id]
        while node.parent is not None and node.decision is not None:
            path.append(node.decision)
            node = self.nodes[node.parent]
        return tuple(reversed(path))

    def leaves(self) -> list[int]:
        return [id for id, node in enumerate(self.nodes) if not node.children]

    def smallest_proof(self, bound: float) -> Iterator[tuple[Node, bool]]:
        """In preorder, the top of the tree that proves `bound`; true marks the nodes where it ends."""
        stack = [self.nodes[0]]
        while stack:
            node = stack.pop()
            proves = node.bound >= bound and (node.proof is not None or not node.improved)
            ends = proves or not node.children
            yield node, ends
            if not ends:
                stack += [self.nodes[child] for child in reversed(node.children)]
