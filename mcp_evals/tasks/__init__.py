"""Ready tasks, for what is not one Python function. Each is a factory whose result goes in `Eval(task=)`."""

from typing import TYPE_CHECKING

from mcp_evals.support.lazy import on_first_use

if TYPE_CHECKING:
    from mcp_evals.tasks.coding import coding_agent
    from mcp_evals.tasks.conversation_users import simulated_user
    from mcp_evals.tasks.conversations import conversation
    from mcp_evals.tasks.django_views import django_view
    from mcp_evals.tasks.endpoints import http
    from mcp_evals.tasks.mcp_servers import mcp
    from mcp_evals.tasks.node_functions import node
    from mcp_evals.tasks.programs import command

_HOMES = {
    "coding": ["coding_agent"],
    "conversation_users": ["simulated_user"],
    "conversations": ["conversation"],
    "django_views": ["django_view"],
    "endpoints": ["http"],
    "mcp_servers": ["mcp"],
    "node_functions": ["node"],
    "programs": ["command"],
}

__all__ = ["coding_agent", "command", "conversation", "django_view", "http", "mcp", "node", "simulated_user"]

if not TYPE_CHECKING:
    __getattr__ = on_first_use(__name__, _HOMES)
