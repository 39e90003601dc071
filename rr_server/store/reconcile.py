from rr_server.alerting.journal import Journals


async def reconcile(_store: object, journals: Journals) -> None:
    await journals.reconcile()
