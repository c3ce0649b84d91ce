"""Routes of the receivers that `server.notify` names. None of them shows a URL."""

from fastapi import APIRouter, Request

from kalpha.api.dependencies import Actor
from kalpha.service.notifications.notifier import Notifier
from kalpha.service.notifications.receivers import Delivery

router = APIRouter(prefix="/notifications", tags=["notifications"])


@router.get("")
async def list_deliveries(request: Request) -> list[Delivery]:
    """How each receiver is doing."""
    notifier: Notifier = request.app.state.notifier
    return [receiver.delivery for receiver in notifier.receivers]


@router.post("/test", status_code=202)
async def send_test(request: Request, actor: Actor) -> list[Delivery]:
    """Send a message to every receiver. It answers at once; the list says how it went."""
    notifier: Notifier = request.app.state.notifier
    notifier.test(actor)
    return await list_deliveries(request)
