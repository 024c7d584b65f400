DIAMETER {{diameter}}
WALL {{wall}}
WIND {{wind}}
ICE {{ice}}
